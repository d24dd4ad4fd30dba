# The paper's training mice, with their frame rate and ranks: see data_cards/multimice.md.
defaults:
  - custom
  - _self_

name: multimice
preset:
  frame_rate_hz: 500.0
  clutter_ranks: {1AAN: 40, 1ABN: 50, 2AAR: 60, 2ABR: 30, A: 60, B: 60}
  clutter_rank: ${if_set:${data.root},50,30}
standin:
  seed: 1
  animals: ${scale.animals}
  blocks: ${scale.blocks}
