# VARS-fUSI without the guidance image.
defaults:
  - varsfusi
  - _self_

_target_: varsfusi.models.varsfusi.VarsFusi
guidance: false
