# @package _global_
defaults:
  - override /conditioning: none # it has its own
  - override /loss: log_response

model:
  _target_: varsfusi.models.realtime.VarsFusiRT
  widths: [16, 32, 48, 48]
  bands: 15

optimizer:
  lr: ${at_most:1.0e-3,${scale.lr}} # with Adam, it diverges at 3e-3
