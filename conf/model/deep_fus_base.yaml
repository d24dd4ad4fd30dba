# Deep-fUS without its convolution over time and its residual connections.
defaults:
  - deep_fus
  - _self_

_target_: varsfusi.baselines.deep_fus.DeepFus
conv3d: false
residual: false
