# One block each of animals, phantoms and wide vessels, through many scanners: see data_cards/simulated.md.
defaults:
  - randomised
  - _self_

name: randomised_wide
standin:
  species: wide
  seed: 200
  animals: 1300
