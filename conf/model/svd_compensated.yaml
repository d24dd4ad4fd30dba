# SVD-fUSI after motion compensation.
_target_: varsfusi.baselines.svd.SvdFusi
clutter_rank: null # leading components to remove from the window; null is chosen on validation blocks
motion_compensation: true # undoes the tissue's motion in each window first
