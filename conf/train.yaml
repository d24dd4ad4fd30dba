defaults:
  - common
  - scale: auto
  - data: auto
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
  - search: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

architecture: ${hydra:runtime.choices.model} # the name under which the weights know model._target_
first_layers_from: null # weights of another size, whose tensors are taken wherever name and shape fit
freeze: [] # patterns for the names of parameters that stay as they are, such as [encoders]
parameter_groups: {} # +parameter_groups.NAME={match:[operators],lr:1e-5}
scoring: # of the validation blocks, once training has ended
  blocks: null
  response_blocks: 0
