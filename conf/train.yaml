defaults:
  - common
  - scale: auto
  - data: multimice
  - sampling: reduced_time
  - conditioning: auto
  - loss: auto
  - optimizer: adam
  - trainer: default
  - logger: csv
  - model: varsfusi
  - recipe: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

architecture: ${hydra:runtime.choices.model}
