# @package _global_
experiments:
  duration:
    title: More frames by a longer window (fig. 3d)
    methods: [svd, svd_tuned, whitening_alone, anchored_alone, oracle, deep_fus, varsfusi, varsfusi_rt, rt-denoised, rt]
    cases:
      multimice: {vary: {frames: [32, 64, 128]}}
