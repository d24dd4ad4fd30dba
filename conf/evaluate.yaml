defaults:
  - common
  - scale: auto
  - data: auto
  - sampling: reduced_time # unless you choose one, the window that your weights were trained on
  - _self_
  - recipe: null
  - experiment: null # your own overlay, over all of the above
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

overwrite: true # false refuses a folder that holds scores
weights: null # a weights file or run folder, or a list of them, to score beside `methods`
methods: [svd, svd_tuned, whitening_alone, anchored_alone, oracle, static_mean, robust_pca, vars, rt-denoised, rt] # the baselines and bundled weights to score
