# @package _global_
# Not in the paper: quality against the number of blocks that are tuned on.
experiments:
  tuning_blocks:
    title: Quality against the number of fine-tuning blocks
    methods: [deep_fus, varsfusi, varsfusi_rt]
    cases:
      monkey: {data: monkey, weights: tuned, recordings: unseen, vary: {blocks: [1, 4, 16, 120]}}
