# Your own recordings, with nothing assumed: see data_cards/custom.md. The other data sets build on this.
name: custom
root: null # a recording, a prepared store, or a folder of them; null is the simulated stand-in

target: auto # reference (computed), given, oracle; auto is given images where they exist, and else the reference
doppler: null # where given images are, if they do not lie beside the IQ

# These win over what the files say.
frame_rate_hz: null
clutter_rank: null # components that the reference removes from a whole block: a count, or a share such as 40%
motion_compensation: null # true undoes tissue's motion before the references' filter; null is as a store has it
filter: null # a lab's clutter filter: nunez-elizalde, iconeus, effusive or echoframe. Single keys win over it
noise_rank: null # the weakest components to remove
high_pass_hz: null # before the SVD; 0 is none
high_pass_order: null # null is 4
filter_mask: null # an image that is not 0 where the components are found
filter_frames: null # filtered together; null is the integrated frames
integrated_frames: null # the middle ones of those, whose power is taken; with neither key, a whole block
noise_floor: null # true subtracts the noise's power at each depth
block_frames: null
variable: null
axes: null
width: null

# These apply where neither the keys above nor the files say.
preset:
  frame_rate_hz: null
  clutter_rank: null # null is a tenth of a block's frames
  clutter_ranks: {} # by animal
  guidance_ranks: {} # by sampling; the clutter rank otherwise

split:
  by: auto # animal, time, or auto: by animal from three animals. Folders train, val and test win
  recordings: null # by time: how many are divided; the others are test recordings
  train_blocks: null
  val_blocks: null
  val_fraction: 0.15
  test_fraction: 0.2
  test_animals: null # held out whole, beside the rest of the split
  table: null # a file that gives the split, as a run's splits.csv does

repeats: null # such as {sub-3: 2}: an epoch takes recordings with this in their name twice

finetune:
  blocks: null # the first blocks to tune on; null is all that validation and test leave
  steps: 1600

augmentation:
  crop: ["${scale.crop}", "${scale.crop}"]
  rotation_degrees: 10.0
  probability: 0.5 # of the rotation, and of each flip

standin:
  species: mouse
  seed: 0
  animals: ${scale.recordings}
  blocks: ${scale.recording_blocks}
  movement: null # makes the animals awake: see awake.yaml
  least_pixels: null # leaves out recordings with smaller images
  scene: # fields of varsfusi.simulation.presets.Scene
    shape: ["${at_most:128,${scale.pixels}}", "${at_most:128,${scale.pixels}}"]
