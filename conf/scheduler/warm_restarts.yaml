# The rate falls along half a cosine, and starts again.
_target_: torch.optim.lr_scheduler.CosineAnnealingWarmRestarts
T_0: 1000 # steps until the first restart
T_mult: 1 # how many times longer each cycle is than the one before
