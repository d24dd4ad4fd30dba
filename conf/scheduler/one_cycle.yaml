_target_: torch.optim.lr_scheduler.OneCycleLR
max_lr: ${optimizer.lr}
total_steps: null # null is the length of the run
pct_start: 0.3
