# @package _global_
# Every imaging experiment of the paper, and tuning_blocks. It leaves out decoding.
defaults:
  - comparison
  - half_rate
  - rate
  - duration
  - monkey
  - human
  - tuning_steps
  - tuning_blocks
  - ablations
  - timing
