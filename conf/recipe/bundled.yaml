# @package _global_
# How `rt-1` is trained: `varsfusi train recipe=bundled`. It needs the `recipe` extra.
defaults:
  - override /model: varsfusi_rt
  - override /data: randomised
  - override /sampling: mixed
  - override /optimizer: soap

data:
  augmentation:
    crop: null
    rotation_degrees: 0.0
optimizer:
  lr: 3.0e-3
  weight_decay: 0.0
trainer:
  max_steps: 24000
  batch_size: 2
  gradient_clip: 1.0
  schedule: cosine
  val_every: 1000
  val_images: 80
