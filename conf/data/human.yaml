# The paper's human, with its frame rate, ranks and fine-tuning: see data_cards/human.md.
defaults:
  - custom
  - _self_

name: human
preset:
  frame_rate_hz: 400.0
  clutter_rank: 20
  guidance_ranks: {reduced_time: 60, reduced_sampling: 110}
split:
  by: time
  recordings: 1
finetune:
  blocks: 32
  steps: 5120
augmentation:
  crop:
    - ${if_paper_scale:208,${scale.crop}}
    - ${scale.crop}
standin:
  species: human
  seed: 4
  scene:
    shape:
      - ${at_most:208,${scale.pixels}}
      - ${at_most:128,${scale.pixels}}
