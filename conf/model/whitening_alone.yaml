_target_: varsfusi.baselines.whitening.WhiteningAlone
