_target_: varsfusi.baselines.deep_fus.DeepFus
frames: ${sampling.frames}
widths: ${scale.real_widths}
dropout: ${scale.dropout}
conv3d: true
residual: true
