# What train, finetune, evaluate and benchmark share.
defaults:
  - launching
  - _self_

seed: 0
output_dir: null # null names a folder under outputs/ after the config, so the same command resumes
overwrite: false # true replaces another run in output_dir
cache_dir: null # keeps references and simulated blocks between runs; null keeps them for this run only
motion_compensation: null # of a network's windows, in training and use; null is true if its weights or the references have it

scoring:
  blocks: ${scale.scored_blocks} # per recording, evenly spaced; null scores all
  tuning_blocks: 6 # validation blocks on which SVD-fUSI and robust PCA are tuned
  calibration_blocks: ${scale.calibration_blocks} # a recording's first blocks: the static mean sees them, and none is scored
  response_blocks: ${scale.response_blocks} # pairs of blocks with and without a planted response; 0 skips those measures
  device: auto

metrics: {} # your own scores: +metrics.NAME._target_=FUNCTION
