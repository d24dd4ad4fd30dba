# @package _global_
# Every imaging experiment of the paper.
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
