# The rank follows each window, by the spatial similarity matrix (Baranger et al., 2018).
_target_: varsfusi.baselines.svd_adaptive.AdaptiveSvd
# Each null is chosen on validation blocks.
rank_offset: null # components to remove beyond those that the matrix gives
gain: null
smoothing_px: null
