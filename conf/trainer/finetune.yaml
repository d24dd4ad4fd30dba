# For `finetune`: it takes the data set's number of steps, and validates at least every 100.
defaults:
  - default
  - _self_

max_steps: ${at_most:${data.finetune.steps},${scale.finetune_steps}}
val_every: ${at_most:100,${scale.val_every}}
