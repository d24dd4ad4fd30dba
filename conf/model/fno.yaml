# neuraloperator's Fourier neural operator (Li et al., 2021), over time and space at once.
_target_: varsfusi.baselines.fno.Fno
modes: ${scale.fno.modes} # Fourier modes along time, depth and width
width: ${scale.fno.width} # channels in each layer
layers: 4 # Fourier layers
patch: ${scale.crop} # larger images are taken in patches of this side, in pixels
factorization: null # tucker stores the spectral weights in Tucker form; null stores them whole
rank: 0.25 # the share of the weights that the Tucker form keeps
