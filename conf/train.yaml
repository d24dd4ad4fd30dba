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

architecture: ${hydra:runtime.choices.model} # the name under which the weights file knows the network's class
first_layers_from: null # weights of another size, whose tensors a new network starts with wherever name and shape fit
freeze: [] # patterns for the names of parameters that are not trained, such as `[encoders]`
parameter_groups: {} # the optimiser's options for some parameters, as `"+parameter_groups.NAME={match:[operators],lr:1e-5}"`
scoring:
  blocks: null # validation blocks of each recording that are scored once training has ended; null scores all
  response_blocks: 0 # how many of those are scored again with a planted response: 0, or at least 4
