# The rate rises to a peak, and then falls to nearly 0.
_target_: torch.optim.lr_scheduler.OneCycleLR
max_lr: ${optimizer.lr} # the highest rate
total_steps: null # steps in the cycle; null is the length of the run
pct_start: 0.3 # the share of the cycle in which the rate rises
