# CSV files in the run's logs/ folder. They are written with every other logger too.
name: csv # csv, tensorboard or wandb; `+logger._target_=CLASS` takes any Lightning logger, and other keys are its arguments
