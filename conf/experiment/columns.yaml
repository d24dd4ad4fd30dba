# @package _global_
# Not in the paper: decoding two classes that excite alternate columns, 3 pixels wide, which a method that blurs loses.
# The reference is that of the simulated mouse's calm twin.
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
