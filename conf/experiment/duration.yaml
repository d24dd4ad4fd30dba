# @package _global_
# Windows of 32, 64 and 128 consecutive frames, with no retraining (fig. 3d).
experiments:
  duration:
    title: More frames by a longer window (fig. 3d)
    methods: [svd, svd_tuned, whitening_alone, anchored_alone, oracle, deep_fus, varsfusi, varsfusi_rt, rt-denoised, rt]
    cases:
      multimice: {vary: {frames: [32, 64, 128]}}
