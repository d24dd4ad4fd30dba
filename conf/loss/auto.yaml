# The loss that suits the conditioning: `paper` for none, and `log` for the others.
_target_: varsfusi.training.losses.${if_whitened:${conditioning.name},LogLoss,PaperLoss}
alpha: ${if_loss_takes:${._target_},0.5} # the weight of the squared error
beta: ${if_loss_takes:${._target_},0.5} # the weight of the absolute error
