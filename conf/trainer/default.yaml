# +trainer.KEY=VALUE passes any other argument to Lightning's Trainer.
max_steps: ${scale.max_steps} # null trains for `epochs`
epochs: 600
batch_size: 1 # per process
accumulate_grad_batches: 1
gradient_clip: 5.0 # 0 turns it off
schedule: ${scale.schedule} # constant, or cosine with a warm-up
val_every: ${scale.val_every} # steps; null is once per epoch
val_images: ${scale.val_images}
accelerator: auto # cpu or gpu
devices: 1 # more run DDP, also on the CPU
precision: 32-true # bf16-mixed or 16-mixed
compile: false # true, or the arguments of torch.compile
workers: ${oc.select:scale.workers,0} # processes that read ahead
