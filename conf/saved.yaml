# A run's own config.yaml, given to the command again.
defaults:
  - launching
  - saved_run
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_
