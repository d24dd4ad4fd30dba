# Narrow networks on small crops: minutes on two cores.
name: demo
conditioning: whitened
widths: [4, 8, 16]
modes: 9
real_widths: [8, 16, 32]
dncnn: {width: 24, depth: 8}
fno: {modes: [8, 12, 12], width: 8}
workers: 0
dropout: 0.0
crop: 32
lr: ${tuned_lr_or:3.0e-3}
tuned_lr: # by conditioning and network: a rate that did better on validation animals, and replaces scale.lr
  whitened: {varsfusi: 1.0e-2, varsfusi_no_guidance: 1.0e-2, varsfusi_real: 1.0e-2, dncnn: 1.0e-2}
  anchored: {varsfusi: 1.0e-2, varsfusi_no_guidance: 1.0e-2, varsfusi_real: 1.0e-2, dncnn: 1.0e-2}
schedule: cosine
max_steps: 1500
val_every: 150
val_images: 8
finetune_lr: 5.0e-4
finetune_steps: 600
finetune_blocks: 16
scored_blocks: 6
calibration_blocks: 4
response_blocks: 8
pixels: 64
animals: 13
blocks: 10
recordings: 2
recording_blocks: 28
decoding: {animals: 4, trials: 80, pixels: 64, after_blocks: 0}
