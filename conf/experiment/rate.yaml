# @package _global_
experiments:
  rate:
    title: More frames by a higher rate (fig. 3c)
    methods: [svd, oracle, deep_fus, varsfusi, varsfusi_rt]
    cases:
      monkey: {data: monkey, sampling: reduced_sampling, weights: tuned, recordings: tuned, vary: {frames: [32, 48, 64]}}
