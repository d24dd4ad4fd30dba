# @package _global_
# Both classes raise the same patch, in alternate columns 3 pixels wide, so a method that blurs a response loses them.
# The reference is the calm twin's.
experiments:
  columns:
    title: Decoding classes that differ in columns 3 pixels wide
    kind: decoding
    methods: [svd, svd_tuned_compensated, svd_adaptive, svd_blockwise, vars, rt-denoised, rt]
    common:
      data: awake_mouse
      task: columns
      response: 0.6 # with 0.3 and all voxels, even the reference is at chance
      select_voxels: true
      window_s: 4.0
      animals: ${scale.decoding.animals}
      trials: ${scale.decoding.trials}
      pixels: ${scale.decoding.pixels}
    cases:
      reduced time: {}
      reduced sampling:
        sampling: reduced_sampling
