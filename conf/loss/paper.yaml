# The paper's: squared and absolute error of standardised linear power.
_target_: varsfusi.training.losses.PaperLoss
alpha: ${if_loss_takes:${._target_},0.5} # the weight of the mean squared error
beta: ${if_loss_takes:${._target_},0.5} # the weight of the mean absolute error
