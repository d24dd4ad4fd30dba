# Hydra's own settings: where sweeps go, and the tables across their trials.
hydra:
  run:
    dir: . # unused, since output_dir is a run's folder
  sweep:
    dir: ${sweep_folder:${output_dir}} # the folder of a sweep
    subdir: ${hydra.job.num} # a trial's folder within it
  output_subdir: null # null writes no .hydra folder, since each run writes its own config.yaml
  job:
    chdir: false # false keeps the working directory, so that relative paths hold
  callbacks:
    table: # writes the tables across a sweep's trials
      _target_: varsfusi.experiments.sweeps.SweepTable
