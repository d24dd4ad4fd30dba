# The rate falls whenever the validation loss stalls. `+scheduler.monitor=NAME` watches another score.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5 # the factor on the rate at each fall
patience: 3 # validations without improvement that pass before a fall
