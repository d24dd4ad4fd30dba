_target_: varsfusi.baselines.fno.Fno
modes: ${scale.fno.modes} # along time, z and x
width: ${scale.fno.width}
layers: 4
patch: ${scale.crop} # larger images are taken in patches of this size
factorization: null # or tucker
rank: 0.25 # the Tucker form's share of the weights
