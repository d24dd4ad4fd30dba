# Overlapping patches of the image, each with its own rank (after Song et al., 2017).
_target_: varsfusi.baselines.svd_blockwise.BlockwiseSvd
# Each null is chosen on validation blocks.
patch_px: null
fall_db: null # tissue reaches to the last singular value that is this far above the next
tissue_frequency: null # cycles per frame; slower leading components are tissue as well
gain: null
smoothing_px: null
