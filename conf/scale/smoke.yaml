# Proves that the parts fit together. Its scores mean nothing.
defaults:
  - demo
  - _self_

name: smoke
widths: [2, 4]
real_widths: [4, 8]
dncnn: {width: 4, depth: 3}
fno: {modes: [4, 4, 4], width: 2}
crop: 16
max_steps: 2
val_every: 2
val_images: 1
finetune_steps: 2
finetune_blocks: 2
scored_blocks: 2
calibration_blocks: 1
response_blocks: 4
seeds: 2 # how often experiment=ablations trains each network; 3 at the other scales
pixels: 24
animals: 3
blocks: 3
recording_blocks: 5
decoding: {animals: 2, trials: 12, pixels: 16}
