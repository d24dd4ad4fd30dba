# @package _global_
# Quality against the number of fine-tuning steps (fig. 1c).
experiments:
  tuning_steps:
    title: Quality against fine-tuning steps (fig. 1c)
    methods: [deep_fus, varsfusi, varsfusi_rt]
    cases:
      monkey: {data: monkey, weights: tuned, recordings: unseen, vary: {steps: [0, 25, 100, 400, 3600]}}
