_target_: varsfusi.baselines.dncnn.DnCnn
frames: ${sampling.frames}
width: ${scale.dncnn.width}
depth: ${scale.dncnn.depth}
