# @package _global_
# How `vars-1` is trained: `varsfusi train recipe=vars`. It needs 14 GB of cache.
defaults:
  - override /model: varsfusi
  - override /data: randomised_wide
  - override /sampling: mixed
  - override /conditioning: whitened
  - override /loss: log_response

motion_compensation: true
model:
  widths: [4, 8, 16, 32]
  dropout: 0.0
data:
  standin:
    least_pixels: 7000 # a small field's reference dims the brightest vessels, and the network would learn that
  augmentation:
    crop: [48, 48]
    rotation_degrees: 0.0
sampling:
  frame_choices: [12, 16, 24, 32, 32, 32, 32, 32, 32, 32, 48, 64]
loss:
  response_share: 0.15
optimizer:
  lr: 6.0e-3
trainer:
  max_steps: 7000
  gradient_clip: 1.0
  schedule: cosine
  val_every: 500
  val_images: 20
