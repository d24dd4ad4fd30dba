# The loss that suits the conditioning: `log` for whitened, and `paper` for none.
_target_: varsfusi.training.losses.${if_whitened:${conditioning.name},LogLoss,PaperLoss}
alpha: 0.5 # of the squared error
beta: 0.5 # of the absolute error
