_target_: varsfusi.training.losses.PaperLoss
alpha: 0.5 # mean squared error
beta: 0.5 # mean absolute error
