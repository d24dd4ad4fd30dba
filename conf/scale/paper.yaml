# Full width and the paper's recipe. It needs a GPU.
name: paper # the scale's name; with `paper`, the monkey and the human get their own crop sizes
conditioning: none # what conditioning=auto chooses
widths: [16, 32, 64, 128, 256] # VARS-fUSI's complex channels at each level
modes: 9 # VARS-fUSI's temporal modes
real_widths: [32, 64, 128, 256, 512] # Deep-fUS's channels at each level
dncnn:
  width: 64 # DnCNN's channels
  depth: 17 # DnCNN's layers
fno:
  modes: [16, 32, 32] # the modes of `fno` along time, depth and width
  width: 16 # the channels of `fno`
workers: 2 # the default of trainer.workers
dropout: 0.2 # the dropout of VARS-fUSI and Deep-fUS
crop: 128 # the side of the crops to train on, in pixels
lr: 1.0e-4 # the learning rate of `train`
schedule: constant # the default of trainer.schedule
max_steps: null # the default of trainer.max_steps in `train`
val_every: null # the default of trainer.val_every
val_images: 64 # the default of trainer.val_images
finetune_lr: 1.0e-4 # the learning rate of `finetune`
finetune_steps: null # an upper limit on the data set's data.finetune.steps
finetune_blocks: null # an upper limit on the data set's data.finetune.blocks
scored_blocks: null # the default of scoring.blocks
calibration_blocks: 4 # the default of scoring.calibration_blocks
response_blocks: 12 # the default of scoring.response_blocks
# Of the stand-in, if there is no data.root.
pixels: null # an upper limit on the sides of simulated images
animals: 8 # simulated animals of multimice, awake and awake_mouse
blocks: 40 # blocks of each simulated animal of multimice
recordings: 5 # simulated recordings of custom, mouse_x, monkey, human and shifted
recording_blocks: 200 # blocks in each of those, and in each of awake and awake_mouse
decoding:
  animals: 8 # simulated animals in a decoding experiment
  trials: 80 # trials of each of them
  pixels: 128 # the side of their images
  after_blocks: 2 # blocks after an event's end that experiment=decoding still follows
