# @package _global_
# Networks and baselines on MultiMice and on a new mouse (figs. 2, S2).
experiments:
  comparison:
    title: Models on MultiMice and on a new mouse (figs. 2, S2)
    methods: [svd, svd_tuned, svd_adaptive, svd_blockwise, whitening_alone, anchored_alone, oracle, static_mean, robust_pca, dncnn, deep_fus_base, deep_fus, fno, varsfusi, varsfusi_rt, rt-denoised, rt]
    cases:
      multimice: {data: multimice}
      new mouse: {data: mouse_x}
