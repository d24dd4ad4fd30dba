# The rate falls at fixed intervals.
_target_: torch.optim.lr_scheduler.StepLR
step_size: 1000 # steps between two falls
gamma: 0.5 # the factor on the rate at each fall
