# @package _global_
# `paper` on your own data, and `demo` on a simulated stand-in.
defaults:
  - demo@scales.demo
  - paper@scales.paper

# Key by key, so that each can be typed.
scale:
  name: ${by_data:name}
  conditioning: ${by_data:conditioning}
  widths: ${by_data:widths}
  modes: ${by_data:modes}
  real_widths: ${by_data:real_widths}
  dncnn:
    width: ${by_data:dncnn.width}
    depth: ${by_data:dncnn.depth}
  fno:
    modes: ${by_data:fno.modes}
    width: ${by_data:fno.width}
  dropout: ${by_data:dropout}
  crop: ${by_data:crop}
  lr: ${by_data:lr}
  tuned_lr: ${by_data:tuned_lr}
  schedule: ${by_data:schedule}
  max_steps: ${by_data:max_steps}
  val_every: ${by_data:val_every}
  val_images: ${by_data:val_images}
  finetune_lr: ${by_data:finetune_lr}
  finetune_steps: ${by_data:finetune_steps}
  finetune_blocks: ${by_data:finetune_blocks}
  scored_blocks: ${by_data:scored_blocks}
  calibration_blocks: ${by_data:calibration_blocks}
  response_blocks: ${by_data:response_blocks}
  pixels: ${by_data:pixels}
  animals: ${by_data:animals}
  blocks: ${by_data:blocks}
  recordings: ${by_data:recordings}
  recording_blocks: ${by_data:recording_blocks}
  decoding:
    animals: ${by_data:decoding.animals}
    trials: ${by_data:decoding.trials}
    pixels: ${by_data:decoding.pixels}
    after_blocks: ${by_data:decoding.after_blocks}
  workers: ${by_data:workers}
