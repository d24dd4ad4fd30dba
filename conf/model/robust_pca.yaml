_target_: varsfusi.baselines.robust_pca.RobustPca
