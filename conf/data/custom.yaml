# Your own recordings, with nothing assumed: see data_cards/custom.md. The other data sets build on this one.
# `+data._target_=CLASS` takes a torch Dataset or LightningDataModule in place of files.
name: custom # the data set's name, in tables and in the weights
root: null # a recording, a prepared store, or a folder of them; null is the simulated stand-in

target: auto # what a network should match: reference (the block's SVD image), given (your images) or oracle; auto is given where such images exist, and else reference, or oracle when fine-tuning weights that learnt that
doppler: null # where your given images are, if they do not lie beside the IQ

# These win over what the files say.
frame_rate_hz: null # IQ frames a second; it wins over what the files say
clutter_rank: null # components that the reference removes from a whole block: a count, or a share such as 40%
motion_compensation: null # true undoes tissue's motion before the references' filter; null is as a prepared store has it, and else false
filter: null # a lab's clutter filter for the references: nunez-elizalde, iconeus, effusive or echoframe; single keys win over it
noise_rank: null # the weakest components that the references' filter removes
high_pass_hz: null # the cutoff of a high-pass before the SVD; 0 is none
high_pass_order: null # the order of that high-pass; null is 4
filter_mask: null # an image file; the components are found in the pixels where it is not 0
filter_frames: null # frames that are filtered together; null is the integrated frames
integrated_frames: null # the middle ones of those, whose power is taken; with neither key, a whole block
noise_floor: null # true subtracts the noise's power at each depth
block_frames: null # frames in a block, if the files do not say
variable: null # the array to read, in a file that holds several
axes: null # the order of the array's axes, such as zxt or btzx: block, time, depth and width
width: null # the image's width in pixels, for raw files that do not say it

# These apply where neither the keys above nor the files say.
preset:
  frame_rate_hz: null # the frame rate, where neither data.frame_rate_hz nor the files give one
  clutter_rank: null # the clutter rank, where nothing else gives one; null is a tenth of a block's frames
  clutter_ranks: {} # clutter ranks by animal, such as `{mouse1: 40}`; they win over data.preset.clutter_rank
  guidance_ranks: {} # by sampling: the rank of VARS-fUSI's guidance image, counted for a whole block; else the clutter rank

split:
  by: auto # animal or time; auto is by animal from three animals on. Folders named train, val and test win
  recordings: null # in a split by time, how many recordings are divided, the others being for testing; null divides all
  train_blocks: null # train on only this many first blocks of each recording
  val_blocks: null # validate on only this many blocks of each recording
  val_fraction: 0.15 # the share of animals, or of a recording's blocks, for validation
  test_fraction: 0.2 # the share of animals, or of a recording's blocks, for testing
  test_animals: null # a list of animals that are held out whole, beside the rest of the split
  table: null # a file that gives the split, as a run's splits.csv does

repeats: null # such as `{sub-3: 2}`: an epoch then takes recordings with sub-3 in their name twice

finetune:
  blocks: null # the first blocks that `finetune` tunes on; null is all that validation and test leave
  steps: 1600 # the steps that `finetune` takes

augmentation:
  crop: # depth and width of the random crops to train on, in pixels; null takes whole images
    - ${scale.crop}
    - ${scale.crop}
  rotation_degrees: 10.0 # the largest random rotation, either way
  probability: 0.5 # the probability of the rotation, and of each flip

standin:
  species: mouse # what is simulated: mouse, monkey or human, each also as awake_NAME; or random or wide, which draw their scenes
  seed: 0 # seeds the simulated animals
  animals: ${scale.recordings} # simulated animals, with one recording each
  blocks: ${scale.recording_blocks} # blocks in each simulated recording
  movement: null # makes the animals move, by `strength`, `task_gain`, `out_of_plane` and `drift_um`, as in data=awake
  least_pixels: null # leaves out drawn scenes whose images have fewer pixels
  scene: # the image's `shape`, `tissue_db` and any other field of `varsfusi.simulation.presets.Scene`
    shape:
      - ${at_most:128,${scale.pixels}}
      - ${at_most:128,${scale.pixels}}
