# 1 - SSIM, plus some of the mean absolute error.
_target_: varsfusi.training.losses.SsimLoss
window: 7 # the side of SSIM's window in pixels, an odd number
absolute: 0.5 # the weight of the mean absolute error, which holds the brightness
