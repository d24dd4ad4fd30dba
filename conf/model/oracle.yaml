# Oracle-fUSI: the whole block's clutter filter, and the power of the few frames. A yardstick, not a practical method.
_target_: varsfusi.baselines.oracle.Oracle
