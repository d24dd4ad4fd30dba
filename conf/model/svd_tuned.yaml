_target_: varsfusi.baselines.svd_tuned.TunedSvdFusi
# Each null is chosen on validation blocks.
clutter_rank: null
gain: null
smoothing_px: null
