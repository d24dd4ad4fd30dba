# The paper's monkey, with its frame rate, ranks and fine-tuning: see data_cards/monkey.md.
defaults:
  - custom
  - _self_

name: monkey
preset:
  frame_rate_hz: 500.0
  clutter_rank: 38
  guidance_ranks: {reduced_time: 75, reduced_sampling: 125}
split:
  by: time
  recordings: 1
finetune:
  blocks: 120
  steps: 3600
augmentation:
  crop:
    - ${if_paper_scale:136,${scale.crop}}
    - ${if_paper_scale:136,${scale.crop}}
standin:
  species: monkey
  seed: 3
  scene:
    shape:
      - ${at_most:136,${scale.pixels}}
      - ${at_most:136,${scale.pixels}}
