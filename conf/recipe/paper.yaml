# @package _global_
# Every value of Tolooshams et al., from their Methods, tables S1 and S2, and their public code.
# It serves train, finetune, evaluate and benchmark, and needs a GPU.

# Below, "ours" is the default without this recipe.
defaults:
  - override /scale: paper

# Standardised IQ in, linear power out. Ours is the same on your data. On the stand-in it is `whitened`, since a
# narrow network that trains for minutes never gets past tissue 50 dB above blood.
conditioning:
  name: none

# The networks (table S1b). On the stand-in ours are narrower and have no dropout, to train on two cores.
scale:
  widths: [16, 32, 64, 128, 256] # VARS-fUSI, in complex channels
  modes: 9 # 0 and 1 to 8 in each direction of flow
  real_widths: [32, 64, 128, 256, 512] # Deep-fUS
  dropout: 0.2

sampling:
  frames: 32

loss:
  _target_: varsfusi.training.losses.PaperLoss
  alpha: 0.5 # mean squared error
  beta: 0.5 # mean absolute error

optimizer:
  _target_: torch.optim.Adam
  lr: 1.0e-4
  weight_decay: 1.0e-5

trainer:
  epochs: 600
  batch_size: 1
  gradient_clip: 5.0
  schedule: constant

data:
  augmentation:
    crop: [128, 128]
    rotation_degrees: 10.0
    probability: 0.5
  # The paper tests on later frames of the mice that it trains on, and on one mouse that it holds out.
  # Ours is by animal, because a network can score well by recalling an animal's vessels.
  split:
    by: time
    test_fraction: 0.1
    test_animals: [2ABR]
    val_fraction: 0.05 # not the paper's, which names none: these blocks choose the weights that are kept

# Guidance ranks are the paper's "limited SVD th", of a whole block.
for_data: # by data set: values under `data` that hold when data=NAME chooses it
  multimice:
    preset:
      frame_rate_hz: 500.0
      clutter_ranks: {1AAN: 40, 1ABN: 50, 2AAR: 60, 2ABR: 30, A: 60, B: 60}
  mouse_x:
    preset:
      frame_rate_hz: 500.0
      clutter_rank: 30
      guidance_ranks: {reduced_time: 75, reduced_sampling: 75}
    finetune: {blocks: 2, steps: 1600}
    augmentation: {crop: [128, 128]}
  monkey:
    preset:
      frame_rate_hz: 500.0
      clutter_rank: 38
      guidance_ranks: {reduced_time: 75, reduced_sampling: 125}
    finetune: {blocks: 120, steps: 3600}
    augmentation: {crop: [136, 136]}
  human:
    preset:
      frame_rate_hz: 400.0
      clutter_rank: 20
      guidance_ranks: {reduced_time: 60, reduced_sampling: 110}
    finetune: {blocks: 32, steps: 5120}
    augmentation: {crop: [208, 128]}

# Some steps differ from the authors' and have no key. docs/vars_fusi.md lists them.
