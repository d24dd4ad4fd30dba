# Frames spread over the block: the full duration at a lower rate.
name: reduced_sampling
frames: 32
stride: null # the block's frames over the window's, rounded down
