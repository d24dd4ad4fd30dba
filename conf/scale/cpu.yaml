# The demo's networks with more steps and animals, for a benchmark without a GPU.
defaults:
  - demo
  - _self_

name: cpu
max_steps: 3000
val_every: 300
val_images: 12
finetune_steps: 400
scored_blocks: 8
response_blocks: 12
animals: 24
blocks: 12
recordings: 5
