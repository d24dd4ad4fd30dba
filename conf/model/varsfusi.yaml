# VARS-fUSI (Tolooshams et al., 2025): a complex U-Net over frames, with a Fourier operator in time.
_target_: varsfusi.models.varsfusi.VarsFusi
widths: ${scale.widths} # complex channels at each level of the U-Net
modes: ${scale.modes} # temporal modes, counted from 0; complex input also has their negatives
dropout: ${scale.dropout} # the share of channels that is dropped in training
guidance: true # true adds features of the window's own SVD image, or of the conditioning's, to every frame
complex_input: true # false takes the real part alone, and works in real arithmetic
