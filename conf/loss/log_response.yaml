# The error of log power, and of what a planted response does to the image.
_target_: varsfusi.training.losses.LogResponseLoss
brightness: ${if_loss_takes:${._target_},0.3} # the weight of the error with pixels weighed by their power
gain: ${if_loss_takes:${._target_},0.5} # the weight of the error in the response's size
leak: ${if_loss_takes:${._target_},0.5} # the weight of any change more than three pixels outside the response
response_share: ${if_loss_takes:${._target_},0.3} # the share of steps on which a response is planted
