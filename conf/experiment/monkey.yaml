# @package _global_
# Fine-tuning on the monkey, in both samplings (figs. 4, S5).
experiments:
  monkey:
    title: Transfer to the monkey (figs. 4, S5)
    methods: [svd, svd_tuned, svd_adaptive, svd_blockwise, whitening_alone, anchored_alone, oracle, static_mean, deep_fus, varsfusi, varsfusi_rt]
    common: {data: monkey, weights: tuned}
    cases:
      reduced time, tuned recording: {recordings: tuned}
      reduced time, unseen recordings: {recordings: unseen}
      reduced sampling, tuned recording: {sampling: reduced_sampling, recordings: tuned}
      reduced sampling, unseen recordings: {sampling: reduced_sampling, recordings: unseen}
