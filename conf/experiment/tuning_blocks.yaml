# @package _global_
experiments:
  tuning_blocks:
    title: Quality against the number of fine-tuning blocks
    methods: [deep_fus, varsfusi, varsfusi_rt]
    cases:
      monkey: {data: monkey, weights: tuned, recordings: unseen, vary: {blocks: [1, 4, 16, 120]}}
