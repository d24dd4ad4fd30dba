_target_: varsfusi.training.losses.LogLoss
alpha: ${if_loss_takes:${._target_},0.5} # root mean square error of log power
beta: ${if_loss_takes:${._target_},0.5} # its mean absolute error
