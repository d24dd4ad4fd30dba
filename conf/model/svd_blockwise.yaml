# An SVD filter for each of many overlapping patches, with its own rank (after Song et al., 2017).
_target_: varsfusi.baselines.svd_blockwise.BlockwiseSvd
patch_px: null # the side of a patch, in pixels; null is chosen on validation blocks
fall_db: null # tissue reaches to the last singular value that is this far above the next; null is chosen on validation blocks
tissue_frequency: null # leading components slower than this, in cycles per frame, are tissue too; null is chosen on validation blocks
gain: null # a factor on the power; null is chosen on validation blocks
smoothing_px: null # the standard deviation of a Gaussian blur, in pixels; null is chosen on validation blocks
