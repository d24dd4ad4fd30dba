# @package _global_
# Optuna looks for the best validation psnr. Needs `pip install "varsfusi[optuna]"`.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/sweeper/sampler: tpe

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 12
    n_jobs: 1
    sampler:
      seed: 0 # the same command then asks for the same trials, and so resumes
      n_startup_trials: 5 # drawn at random; the rest follow the scores
    params: # a key on the command line joins these, or replaces the one of its name
      optimizer.lr: tag(log, interval(1e-5, 3e-3))
