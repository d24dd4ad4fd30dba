# The paper's new mouse, with its frame rate, ranks and fine-tuning: see data_cards/mouse_x.md.
defaults:
  - custom
  - _self_

name: mouse_x
preset:
  frame_rate_hz: 500.0
  clutter_rank: 30
  guidance_ranks: {reduced_time: 75, reduced_sampling: 75}
split:
  by: time
  recordings: 1
finetune:
  blocks: 2
  steps: 1600
standin:
  seed: 2
  scene: {tissue_db: 44.0, noise_db: -15.0, heart_rate_hz: 8.0}
