_target_: torch.optim.Adam
lr: ${scale.lr}
weight_decay: 1.0e-5
