_target_: varsfusi.baselines.whitening.AnchoredAlone
