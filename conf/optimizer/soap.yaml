# Adam in the eigenbasis of each layer's gradients; needs the `recipe` extra.
_target_: pytorch_optimizer.SOAP
lr: ${scale.lr}
weight_decay: 1.0e-5
betas: [0.95, 0.99]
precondition_frequency: 20
