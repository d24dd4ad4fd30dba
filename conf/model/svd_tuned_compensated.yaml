# svd_tuned after motion compensation: the strongest baseline in a moving animal.
_target_: varsfusi.baselines.svd_tuned.TunedSvdFusi
clutter_rank: null
gain: null
smoothing_px: null
motion_compensation: true
