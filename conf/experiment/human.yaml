# @package _global_
# Fine-tuning on the human, in both samplings (fig. 5).
experiments:
  human:
    title: Transfer to the human (fig. 5)
    methods: [svd, svd_tuned, svd_adaptive, svd_blockwise, whitening_alone, anchored_alone, oracle, static_mean, deep_fus, varsfusi, varsfusi_rt]
    common: {data: human, weights: tuned}
    cases:
      reduced time, tuned recording: {recordings: tuned}
      reduced time, unseen recordings: {recordings: unseen}
      reduced sampling, tuned recording: {sampling: reduced_sampling, recordings: tuned}
      reduced sampling, unseen recordings: {sampling: reduced_sampling, recordings: unseen}
      reduced sampling, 64 frames, unseen recordings: {sampling: reduced_sampling, recordings: unseen, frames: 64}
