# @package _global_
# Our real-time network, that of the bundled `rt`. It has its own conditioning, and trains with loss=log_response.
defaults:
  - override /conditioning: none # it has its own
  - override /loss: log_response

model:
  _target_: varsfusi.models.realtime.VarsFusiRT
  widths: [16, 32, 48, 48] # channels at each level of the U-Net
  bands: 15 # soft clutter filters whose outputs the U-Net sees

optimizer:
  lr: ${at_most:1.0e-3,${scale.lr}} # with Adam, it diverges at 3e-3
