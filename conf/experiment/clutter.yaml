# @package _global_
# Not in the paper: literal and whitened networks against the strength of tissue.
# Each network is trained anew at each level, always on the stand-in.
experiments:
  clutter:
    title: Literal and whitened networks against the strength of tissue
    methods: [svd, svd_tuned, svd_adaptive, svd_blockwise, deep_fus, varsfusi]
    common:
      vary: {tissue_db: [10, 20, 30, 40, 50]}
    cases:
      literal: {conditioning: none}
      whitened: {conditioning: whitened}
