_target_: varsfusi.training.losses.LogLoss
alpha: 0.5 # root mean square error of log power
beta: 0.5 # its mean absolute error
