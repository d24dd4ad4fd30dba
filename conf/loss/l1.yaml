# The mean absolute error, of power over the target's maximum.
_target_: torch.nn.L1Loss
