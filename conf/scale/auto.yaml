# @package _global_
# The paper's recipe on your files; a small run on the simulated stand-in without them.
defaults:
  - demo@scales.demo
  - paper@scales.paper

scale: ${scales.${if_set:${data.root},paper,demo}}
