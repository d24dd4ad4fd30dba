# @package _global_
# 32, 48 and 64 frames spread over the monkey's block, after fine-tuning on 32 (fig. 3c).
experiments:
  rate:
    title: More frames by a higher rate (fig. 3c)
    methods: [svd, svd_tuned, whitening_alone, anchored_alone, oracle, deep_fus, varsfusi, varsfusi_rt]
    common: {data: monkey, sampling: reduced_sampling, weights: tuned, vary: {frames: [32, 48, 64]}}
    cases:
      monkey: {recordings: tuned}
      monkey, unseen recordings: {recordings: unseen}
