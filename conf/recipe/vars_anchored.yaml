# @package _global_
# How `vars-2` is trained, from `vars-1`: `varsfusi train recipe=vars_anchored`. It needs 13 GB of cache.
defaults:
  - override /model: varsfusi
  - override /data: randomised_wide
  - override /sampling: mixed
  - override /conditioning: anchored
  - override /loss: log_response

first_layers_from: vars-1
motion_compensation: true
model:
  widths: [4, 8, 16, 32]
  dropout: 0.0
data:
  standin:
    animals: 600
    least_pixels: 7000 # a small field's reference dims the brightest vessels, and the network would learn that
  augmentation:
    crop: [48, 48]
    rotation_degrees: 0.0
sampling:
  frame_choices: [12, 16, 24, 32, 32, 32, 32, 32, 32, 32, 48, 64]
loss:
  response_share: 0.15
optimizer:
  lr: 2.0e-3
trainer:
  max_steps: 3000
  gradient_clip: 1.0
  schedule: cosine
  val_every: 500
  val_images: 20
