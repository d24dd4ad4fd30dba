# @package _global_
# Every second frame of the trained window, with no retraining (figs. 1b, 3a, 3b).
experiments:
  half_rate:
    title: Half the trained frame rate (figs. 1b, 3a, 3b)
    methods: [svd, svd_tuned, whitening_alone, anchored_alone, oracle, dncnn, deep_fus, varsfusi, varsfusi_rt, rt-denoised, rt]
    cases:
      full rate: {}
      half rate: {frames: 16, stride: 2, interpolate: true}
