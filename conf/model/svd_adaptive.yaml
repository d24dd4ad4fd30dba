# An SVD filter whose rank follows each window, by the spatial similarity matrix (after Baranger et al., 2018).
_target_: varsfusi.baselines.svd_adaptive.AdaptiveSvd
rank_offset: null # components to remove beyond those that the matrix gives; null is chosen on validation blocks
gain: null # a factor on the power; null is chosen on validation blocks
smoothing_px: null # the standard deviation of a Gaussian blur, in pixels; null is chosen on validation blocks
