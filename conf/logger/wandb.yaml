# Weights & Biases, beside the CSV logs. It never asks for a login.
name: wandb
project: varsfusi
offline: true # false needs `wandb login` first
