# Adam, as in the paper.
_target_: torch.optim.Adam
lr: ${scale.lr} # the learning rate
weight_decay: 1.0e-5 # how strongly the weights are drawn towards 0
