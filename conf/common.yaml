# What train, finetune, evaluate and benchmark share.
defaults:
  - launching
  - _self_

seed: 0 # seeds the first weights, the order and augmentation of windows, and the planted responses
output_dir: null # the run's folder; null names one under outputs/ after the config, so the same command resumes
overwrite: false # true replaces another run in output_dir
report: true # false writes the tables, and draws nothing
cache_dir: null # a folder that keeps references and simulated blocks between runs; null keeps them for this run only
motion_compensation: null # true undoes tissue's motion in a network's windows, in training and use; null is true if its weights or the references have it

scoring:
  blocks: ${scale.scored_blocks} # blocks that are scored of each recording, evenly spaced; null scores all
  tuning_blocks: 6 # validation blocks on which methods without weights are tuned
  calibration_blocks: ${scale.calibration_blocks} # a recording's first blocks, which the static mean sees and which are not scored
  response_blocks: ${scale.response_blocks} # blocks of each recording that are scored again with a planted response: 0, or at least 4
  device: auto # cpu or cuda; auto is the first GPU if there is one

metrics: {} # your own scores, as `+metrics.NAME._target_=FUNCTION`
