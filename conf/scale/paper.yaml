# Full width and the paper's recipe. It needs a GPU.
name: paper
conditioning: none
widths: [16, 32, 64, 128, 256]
modes: 9
real_widths: [32, 64, 128, 256, 512]
dncnn: {width: 64, depth: 17}
fno: {modes: [16, 32, 32], width: 16}
workers: 2
dropout: 0.2
crop: 128
lr: 1.0e-4
schedule: constant
max_steps: null
val_every: null
val_images: 64
finetune_lr: 1.0e-4
finetune_steps: null
finetune_blocks: null
scored_blocks: null
calibration_blocks: 4
response_blocks: 12
# Of the stand-in, if there is no data.root.
pixels: null
animals: 8
blocks: 40
recordings: 5
recording_blocks: 200
decoding: {animals: 8, trials: 80, pixels: 128, after_blocks: 2}
