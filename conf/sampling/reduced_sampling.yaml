# K frames spread over the block.
name: reduced_sampling
frames: 32
stride: null # floor(T / K)
