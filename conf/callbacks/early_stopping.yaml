# Stops training once the validation score no longer improves.
early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: validation/loss # the score to watch: validation/loss, or validation/psnr with mode max
  mode: min # min if a lower score is better, max if a higher one is
  patience: 5 # validations without improvement after which training stops
  min_delta: 0.0 # the least change that counts as an improvement
