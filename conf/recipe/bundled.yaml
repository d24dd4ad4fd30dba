# @package _global_
# How the bundled weights are trained: scripts/train_bundled.py runs it.
defaults:
  - override /model: varsfusi_rt
  - override /data: randomised
  - override /sampling: mixed

data:
  augmentation:
    crop: null
    rotation_degrees: 0.0
optimizer:
  lr: 2.5e-3
  weight_decay: 0.0
trainer:
  max_steps: 20000
  batch_size: 4
  gradient_clip: 1.0
  schedule: cosine
  val_every: 1000
  val_images: 80
