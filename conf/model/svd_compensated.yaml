# SVD-fUSI after motion compensation.
_target_: varsfusi.baselines.svd.SvdFusi
clutter_rank: null
motion_compensation: true
