# VARS-fUSI on the real part alone, with 5 modes and no guidance.
defaults:
  - varsfusi
  - _self_

_target_: varsfusi.models.varsfusi.VarsFusi
modes: 5
guidance: false
complex_input: false
