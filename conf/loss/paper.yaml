_target_: varsfusi.training.losses.PaperLoss
alpha: ${if_loss_takes:${._target_},0.5} # mean squared error
beta: ${if_loss_takes:${._target_},0.5} # mean absolute error
