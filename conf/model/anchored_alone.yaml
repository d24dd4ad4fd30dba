# The anchored conditioning with no network: what an anchored network has to improve on.
_target_: varsfusi.baselines.whitening.AnchoredAlone
