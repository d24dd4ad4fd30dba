# K consecutive frames.
name: reduced_time
frames: 32
stride: 1
