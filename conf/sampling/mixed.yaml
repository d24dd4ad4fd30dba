# Training draws each step's number of frames and stride at random. Scoring takes 32 consecutive frames.
name: mixed
frames: 32
stride: 1
frame_choices: [8, 10, 12, 16, 16, 16, 20, 24, 24, 32, 32, 32, 32, 32, 32, 32, 32, 32, 32, 40, 48, 64, 64, 64, 96, 128, 128, 200, 300]
