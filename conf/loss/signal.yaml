# For data.target=oracle: keeps responses down to single pixels.
_target_: varsfusi.training.losses.SignalLoss
brightness: ${if_loss_takes:${._target_},0.3}
locality: ${if_loss_takes:${._target_},0.5}
response_share: ${if_loss_takes:${._target_},0.3}
