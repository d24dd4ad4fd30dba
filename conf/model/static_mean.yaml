_target_: varsfusi.baselines.static_mean.StaticMean
