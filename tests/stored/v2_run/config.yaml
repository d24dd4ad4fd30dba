seed: 0
data:
  name: multimice
  root: null
  frame_rate_hz: null
  clutter_rank: null
  block_frames: null
  variable: null
  axes: null
  width: null
  preset:
    frame_rate_hz: 500.0
    clutter_rank: 30
    clutter_ranks:
      1AAN: 40
      1ABN: 50
      2AAR: 60
      2ABR: 30
      A: 60
      B: 60
    guidance_ranks: {}
  split:
    by: auto
    recordings: null
    train_blocks: null
    val_blocks: null
    val_fraction: 0.15
    test_fraction: 0.2
  finetune:
    blocks: null
    steps: 1600
  standin:
    species: mouse
    seed: 1
    animals: 3
    blocks: 3
    scene:
      shape:
      - 24
      - 24
    movement: null
    least_pixels: null
  augmentation:
    crop:
    - 16
    - 16
    rotation_degrees: 10.0
    probability: 0.5
  motion_compensation: null
  repeats: null
sampling:
  name: reduced_time
  frames: 32
  stride: 1
  frame_choices: []
  stride_shares: null
trainer:
  max_steps: 2
  epochs: 600
  batch_size: 1
  accumulate_grad_batches: 1
  gradient_clip: 5.0
  schedule: cosine
  val_every: 2
  val_images: 1
  accelerator: auto
  devices: 1
  precision: 32-true
  workers: 0
  lightning: null
scoring:
  blocks: 2
  tuning_blocks: 6
  calibration_blocks: 1
  response_blocks: 4
  device: auto
architecture: varsfusi
model:
  _target_: varsfusi.models.varsfusi.VarsFusi
  widths:
  - 2
  - 4
  modes: 9
  dropout: 0.0
  guidance: true
  complex_input: true
conditioning:
  name: whitened
loss:
  _target_: varsfusi.training.losses.LogLoss
  alpha: 0.5
  beta: 0.5
optimizer:
  _target_: torch.optim.Adam
  lr: 0.01
  weight_decay: 1.0e-05
logger:
  name: csv
weights: null
output_dir: run
cache_dir: null
overwrite: false
motion_compensation: null
scheduler: null
callbacks: null
tags: null
