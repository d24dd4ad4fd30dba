# Weights & Biases. It never asks for a login.
name: wandb
project: varsfusi # the project that runs are filed under
offline: true # true keeps the logs on this machine; false needs `wandb login` first
