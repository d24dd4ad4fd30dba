early_stopping:
  _target_: lightning.pytorch.callbacks.EarlyStopping
  monitor: validation/loss # or validation/psnr, with mode: max
  mode: min
  patience: 5 # validations
  min_delta: 0.0
