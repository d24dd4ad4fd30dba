defaults:
  - common
  - scale: auto
  - data: multimice
  - sampling: reduced_time
  - conditioning: auto
  - loss: auto
  - optimizer: adam
  - trainer: default
  - scheduler: none
  - callbacks: none
  - logger: csv
  - model: varsfusi
  - _self_
  - recipe: null
  - experiment: null # your own overlay, over all of the above
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

architecture: ${hydra:runtime.choices.model}
