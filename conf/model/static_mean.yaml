# The mean target of a recording's first blocks, whatever the input. It shows what a score can reach with no signal.
_target_: varsfusi.baselines.static_mean.StaticMean
