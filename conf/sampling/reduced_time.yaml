# Consecutive frames: a shorter acquisition at the full rate.
name: reduced_time # the sampling's name in tables and weights; it also picks one of data.preset.guidance_ranks
frames: 32 # frames in a window
stride: 1 # the step from one of its frames to the next; null spreads them over the block
