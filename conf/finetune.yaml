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

weights: rt # vars, or a weights file, which is only read
freeze: [] # patterns for the names of parameters that stay as they are, such as [encoders]
parameter_groups: {} # +parameter_groups.NAME={match:[operators],lr:1e-5}
optimizer:
  lr: ${scale.finetune_lr}
data:
  split:
    by: time
    train_blocks: ${at_most:${data.finetune.blocks},${scale.finetune_blocks}}
    recordings: 1 # the first is tuned on; any others show how the result carries over
