# The rate falls by one factor at every step.
_target_: torch.optim.lr_scheduler.ExponentialLR
gamma: 0.999 # the factor on the rate at each step
