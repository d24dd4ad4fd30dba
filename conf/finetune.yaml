defaults:
  - common
  - scale: auto
  - data: custom
  - sampling: reduced_time
  - optimizer: adam
  - trainer: finetune
  - logger: csv
  - conditioning: null # the weights keep theirs
  - loss: null # null keeps the loss that the weights were trained with
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

weights: rt # vars, or a weights file, which is only read
optimizer:
  lr: ${scale.finetune_lr}
data:
  split:
    by: time
    train_blocks: ${at_most:${data.finetune.blocks},${scale.finetune_blocks}}
    recordings: 1 # the first is tuned on; any others show how the result carries over
