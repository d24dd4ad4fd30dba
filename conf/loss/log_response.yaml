_target_: varsfusi.training.losses.LogResponseLoss
brightness: ${if_loss_takes:${._target_},0.3}
gain: ${if_loss_takes:${._target_},0.5}
leak: ${if_loss_takes:${._target_},0.5}
response_share: ${if_loss_takes:${._target_},0.3}
