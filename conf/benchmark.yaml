defaults:
  - common
  - scale: auto
  - conditioning: auto
  - optimizer: adam
  - trainer: default
  - scheduler: none
  - callbacks: none
  - logger: csv
  - loss: null
  - _self_
  - recipe: null
  - experiment: comparison
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# Any key of train, finetune or evaluate that is not below reaches every run.
# Your recordings for each data set; null is its simulated stand-in.
# data.root takes MultiMice's place with none of its presets.
data:
  root: null
roots:
  multimice: ${data.root}
  mouse_x: null
  monkey: null
  human: null
# For decoding your recordings: a table of events, if none lies beside the one recording,
events:
  monkey: null
  human: null
# and the time from one block's start to the next, if the files do not say it.
block_periods_s:
  monkey: null
  human: null
methods: null # a list here replaces every case's methods
extra_methods: [] # and these join them
report: true # false writes the tables, and draws nothing
weights_dir: null # trained weights, by config; null is output_dir/weights, or outputs/benchmark-weights
