# @package _global_
# The time to collect and to process an image (fig. 1b).
experiments:
  timing:
    title: Collection and processing time per image (fig. 1b)
    kind: timing
    methods: [svd, svd_tuned, svd_adaptive, svd_blockwise, oracle, robust_pca, dncnn, deep_fus_base, deep_fus, varsfusi, rt]
    cases:
      reduced time: {}
      reduced sampling: {sampling: reduced_sampling}
