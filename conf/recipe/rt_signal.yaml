# @package _global_
# How `rt` is trained: `varsfusi train recipe=rt_signal`. It needs the `recipe` extra, and 15 GB of cache.
# The bundled weights are the run's last.ckpt: the loss of so few validation images is too noisy to choose by.
defaults:
  - override /model: varsfusi_rt
  - override /data: randomised_wide
  - override /sampling: mixed
  - override /optimizer: soap
  - override /loss: signal

first_layers_from: rt-2
motion_compensation: true
model:
  widths: [16, 16] # it removes tissue and need not pool, so it looks only a few pixels far
data:
  target: oracle
  repeats: {mouse: 2}
  standin:
    animals: 600
  augmentation:
    crop: null
    rotation_degrees: 0.0
sampling:
  stride_shares: [0.52, 0.4, 0.08]
  frame_choices: [8, 10, 12, 12, 16, 16, 16, 20, 24, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32,
    32, 32, 32, 32, 32, 32, 32, 48, 64, 64, 64, 96, 128, 200, 300]
optimizer:
  lr: 3.0e-3
  weight_decay: 0.0
trainer:
  max_steps: 7000
  batch_size: 2
  gradient_clip: 1.0
  schedule: cosine
  val_every: 500
  val_images: 24
