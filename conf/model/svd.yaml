_target_: varsfusi.baselines.svd.SvdFusi
clutter_rank: null # null is tuned on validation data
