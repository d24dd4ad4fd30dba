# One block each of widely randomised animals and phantoms: see data_cards/simulated.md.
defaults:
  - custom
  - _self_

name: randomised
preset:
  clutter_rank: 30
split:
  by: animal
  val_fraction: 0.04
  test_fraction: 0.02
standin:
  species: random
  seed: 100
  animals: 2000
  blocks: 1
