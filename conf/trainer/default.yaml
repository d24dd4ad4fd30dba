# For `train` and `benchmark`. `+trainer.KEY=VALUE` passes any other argument to Lightning's Trainer.
max_steps: ${scale.max_steps} # optimiser steps to train for; null trains for `epochs`
epochs: 600 # passes over the training blocks, if max_steps is null
batch_size: 1 # windows in a batch, for each process
accumulate_grad_batches: 1 # batches whose gradients make one step
gradient_clip: 5.0 # the largest norm of the gradient; 0 turns clipping off
schedule: ${scale.schedule} # of the learning rate: constant, or cosine with a warm-up
val_every: ${scale.val_every} # steps between validations; null is once in each pass
val_images: ${scale.val_images} # the most blocks that a validation takes, evenly spaced
accelerator: auto # cpu or gpu; auto is a GPU if there is one
devices: 1 # GPUs, or CPU processes, that train together
precision: 32-true # 32-true, bf16-mixed or 16-mixed
compile: false # true compiles the training step; a mapping gives the arguments of torch.compile
workers: ${oc.select:scale.workers,0} # processes that read windows ahead
