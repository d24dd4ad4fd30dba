# Deep-fUS (Di Ianni and Airan, 2022): a real U-Net with the frames as channels.
_target_: varsfusi.baselines.deep_fus.DeepFus
frames: ${sampling.frames} # the only number of frames that the network takes
widths: ${scale.real_widths} # channels at each level of the U-Net
dropout: ${scale.dropout} # the share of channels that is dropped in training
conv3d: true # true begins with a convolution over time and space
residual: true # true adds each block's input to its output, through a 1x1 convolution
