_target_: varsfusi.baselines.oracle.Oracle
