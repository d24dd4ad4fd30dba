_target_: torch.optim.lr_scheduler.StepLR
step_size: 1000 # steps
gamma: 0.5
