# The whitened conditioning with no network: what a whitened network has to improve on.
_target_: varsfusi.baselines.whitening.WhiteningAlone
