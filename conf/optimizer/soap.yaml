# Adam in the eigenbasis of each layer's gradients; needs the `recipe` extra.
_target_: pytorch_optimizer.SOAP
lr: ${scale.lr}
weight_decay: 1.0e-5
betas: [0.95, 0.99] # how slowly the running means of the gradient and of its square forget
precondition_frequency: 20 # steps between updates of the eigenbasis
