# SVD-fUSI: the usual clutter filter, on the few frames alone.
_target_: varsfusi.baselines.svd.SvdFusi
clutter_rank: null # leading components to remove from the window; null is chosen on validation blocks
