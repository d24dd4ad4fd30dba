# svd_tuned after motion compensation, for a moving animal.
_target_: varsfusi.baselines.svd_tuned.TunedSvdFusi
clutter_rank: null # leading components to remove from the window; null is chosen on validation blocks
gain: null # a factor on the power; null is chosen on validation blocks
smoothing_px: null # the standard deviation of a Gaussian blur, in pixels; null is chosen on validation blocks
motion_compensation: true # undoes the tissue's motion in each window first
