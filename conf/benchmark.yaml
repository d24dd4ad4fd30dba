defaults:
  - common
  - scale: auto
  - conditioning: auto
  - optimizer: adam
  - trainer: default
  - scheduler: none
  - callbacks: none
  - logger: csv
  - loss: null
  - _self_
  - recipe: null
  - experiment: comparison
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# Any key of train, finetune or evaluate that is not below reaches every run.
data:
  root: null # your recordings in MultiMice's place, with none of its presets
roots: # your recordings for `multimice`, `mouse_x`, `monkey` or `human`, as `roots.monkey=DIR`; null is a simulated stand-in
  multimice: ${data.root}
  mouse_x: null
  monkey: null
  human: null
events: # for decoding `monkey` or `human`: a table of events, if none lies beside the one recording
  monkey: null
  human: null
block_periods_s: # for decoding `monkey` or `human`: seconds from one block's start to the next, if the files do not say
  monkey: null
  human: null
methods: null # a list that replaces every case's methods
extra_methods: [] # methods that are added to every case
weights_dir: null # a folder that keeps trained weights for other benchmarks; null is output_dir/weights, or outputs/benchmark-weights
