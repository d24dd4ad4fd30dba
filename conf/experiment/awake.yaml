# @package _global_
# Not in the paper: decoding in a simulated mouse that moves more during the task.
# The reference is its calm twin's, which no scanner can record. `svd` on whole blocks is what a lab has.
experiments:
  awake:
    title: Decoding in an awake mouse that moves more during the task
    kind: decoding
    methods: [svd, svd_tuned_compensated, svd_adaptive, svd_blockwise, vars, rt-1, rt]
    common:
      data: awake
      task: saccade
      response: 0.3 # with 0.1, even the reference is near chance
      window_s: 4.0
      animals: ${scale.decoding.animals}
      trials: ${scale.decoding.trials}
      pixels: ${scale.decoding.pixels}
    cases:
      reduced time: {}
      reduced sampling:
        sampling: reduced_sampling
      whole blocks:
        frames: 300
        methods: [svd, svd_compensated]
