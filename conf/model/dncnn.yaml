# DnCNN (Zhang et al., 2017): a stack of convolutions, with the frames' real parts as channels.
_target_: varsfusi.baselines.dncnn.DnCnn
frames: ${sampling.frames} # the only number of frames that the network takes
width: ${scale.dncnn.width} # channels in each layer
depth: ${scale.dncnn.depth} # layers of convolution
