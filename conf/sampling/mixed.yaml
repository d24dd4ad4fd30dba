# Training draws a frame count from the list, and a stride; scoring takes 32 consecutive frames.
name: mixed
frames: 32
stride: 1
frame_choices: [8, 10, 12, 16, 16, 16, 20, 24, 24, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 40, 48, 64, 64, 64, 96, 128, 128, 200, 300]
