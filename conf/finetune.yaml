defaults:
  - common
  - scale: auto
  - data: custom
  - sampling: reduced_time # unless you choose one, the window that the weights were trained on
  - optimizer: adam
  - trainer: finetune
  - scheduler: none
  - callbacks: none
  - logger: csv
  - conditioning: null # the weights keep theirs
  - loss: null # null keeps the loss that the weights were trained with
  - _self_
  - recipe: null
  - experiment: null # your own overlay, over all of the above
  - search: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

weights: rt # what to start from: rt, vars, or a weights file or run folder, which is only read
freeze: [] # patterns for the names of parameters that are not trained, such as `[encoders]`
parameter_groups: {} # the optimiser's options for some parameters, as `"+parameter_groups.NAME={match:[operators],lr:1e-5}"`
optimizer:
  lr: ${scale.finetune_lr} # the learning rate
data:
  split:
    by: time # time tunes on a recording's first blocks, and tests on its later ones
    train_blocks: ${at_most:${data.finetune.blocks},${scale.finetune_blocks}} # the blocks to tune on; by default the lower of the data set's and the scale's number
    recordings: 1 # how many recordings are tuned on; the others show how the result carries over
