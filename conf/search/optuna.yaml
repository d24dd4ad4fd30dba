# @package _global_
# Optuna looks for the best validation psnr. Needs `pip install "varsfusi[optuna]"`.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/sweeper/sampler: tpe

hydra:
  mode: MULTIRUN # MULTIRUN makes the command a sweep without --multirun
  sweeper:
    direction: maximize # maximize, since each trial returns its validation psnr
    n_trials: 12 # trials in all
    n_jobs: 1 # trials that are asked for at a time
    sampler:
      seed: 0 # with a seed the same command asks for the same trials, and so resumes
      n_startup_trials: 5 # first trials, which are drawn at random; the rest follow the scores
    params: # the keys to search, with their ranges; one on the command line joins them, or replaces the one of its name
      optimizer.lr: tag(log, interval(1e-5, 3e-3))
