# An exponential moving average of the weights. It is what is validated and saved.
weight_average:
  _target_: lightning.pytorch.callbacks.EMAWeightAveraging
  decay: 0.99 # the share of the average that each step keeps
