# @package _global_
# Every method through a tiny run. The scores mean nothing.
defaults:
  - override /scale: smoke

experiments:
  smoke:
    title: Every method through a tiny run; the scores mean nothing
    methods: [svd, svd_tuned, svd_compensated, svd_tuned_compensated, svd_adaptive, svd_blockwise,
      whitening_alone, anchored_alone, oracle, static_mean, robust_pca, dncnn, fno,
      deep_fus_base, deep_fus, varsfusi, varsfusi_no_guidance, varsfusi_real, varsfusi_rt, rt]
    cases:
      multimice: {}
      longer: {methods: [svd, svd_tuned, deep_fus, varsfusi], vary: {frames: [32, 48]}}
      monkey, tuned: {data: monkey, weights: tuned, recordings: tuned, methods: [svd, svd_tuned, varsfusi]}
