# The rate falls along half a cosine.
_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: null # steps until the lowest rate; null is the length of the run
eta_min: 0.0 # the lowest rate
