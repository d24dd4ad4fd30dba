# Hydra's own settings: where sweeps go, and the tables across their trials.
hydra:
  run:
    dir: .
  sweep:
    dir: ${if_set:${output_dir},${output_dir},outputs/sweep-${oc.env:VARSFUSI_SWEEP,unnamed}} # named after the command
    subdir: ${hydra.job.num}
  output_subdir: null
  job:
    chdir: false
  callbacks:
    table:
      _target_: varsfusi.experiments.sweeps.SweepTable
