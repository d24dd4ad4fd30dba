defaults:
  - common
  - scale: auto
  - data: multimice
  - sampling: reduced_time
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

weights: null # a weights file or run folder, or a list of them, to score beside `methods`
methods: [svd, svd_tuned, whitening_alone, oracle, static_mean, robust_pca, vars, rt]
