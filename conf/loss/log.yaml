# The error of log power, so that dim vessels count like bright ones.
_target_: varsfusi.training.losses.LogLoss
alpha: ${if_loss_takes:${._target_},0.5} # the weight of the root mean square error
beta: ${if_loss_takes:${._target_},0.5} # the weight of the mean absolute error
