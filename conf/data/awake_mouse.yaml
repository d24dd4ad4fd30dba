# Simulated mice as noisy as a real one, scored against their calm twins: see data_cards/simulated.md.
defaults:
  - custom
  - _self_

name: awake_mouse
preset:
  clutter_rank: 30
standin:
  species: awake_mouse # it moves as in awake.yaml, with less drift; `movement` changes how
  seed: 8
  animals: ${scale.animals}
