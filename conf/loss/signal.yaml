# The error of log power, and of how single pixels follow a change. With data.target=oracle it keeps small responses.
_target_: varsfusi.training.losses.SignalLoss
brightness: ${if_loss_takes:${._target_},0.3} # the weight of the error with pixels weighed by their power
locality: ${if_loss_takes:${._target_},0.5} # the weight of the error in following a change of single pixels
response_share: ${if_loss_takes:${._target_},0.3} # the share of steps on which a response is planted
