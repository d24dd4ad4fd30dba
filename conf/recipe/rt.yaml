# @package _global_
# How `rt-2` is trained, from `rt-1`: `varsfusi train recipe=rt`. It needs the `recipe` extra, and 20 GB of cache.
defaults:
  - override /model: varsfusi_rt
  - override /data: randomised_wide
  - override /sampling: mixed
  - override /optimizer: soap

weights: rt-1
motion_compensation: true
data:
  repeats: {mouse: 2}
  augmentation:
    crop: null
    rotation_degrees: 0.0
sampling:
  stride_shares: [0.55, 0.37, 0.08]
  frame_choices: [8, 10, 12, 12, 16, 16, 16, 20, 24, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32,
    32, 32, 32, 32, 32, 32, 32, 48, 64, 64, 64, 96, 128, 200, 300]
loss:
  response_share: 0.25
optimizer:
  lr: 2.0e-3
  weight_decay: 0.0
trainer:
  max_steps: 13000
  batch_size: 2
  gradient_clip: 1.0
  schedule: cosine
  val_every: 1000
  val_images: 52
