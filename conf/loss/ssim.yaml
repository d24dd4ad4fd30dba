_target_: varsfusi.training.losses.SsimLoss
window: 7
absolute: 0.5 # of the mean absolute error, which holds the brightness
