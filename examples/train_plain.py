"""Train the paper's VARS-fUSI for a few steps with Lightning alone: no Hydra, and no run folder.

python examples/train_plain.py [weights.safetensors]
"""

import sys
from functools import partial
from pathlib import Path

import lightning
import torch

from varsfusi.data.module import FusiDataModule
from varsfusi.data.settings import Augmentation, Data, Sampling, StandIn
from varsfusi.data.splits import load_splits
from varsfusi.models.weights import build, save_weights
from varsfusi.training.fit import fit
from varsfusi.training.losses import PaperLoss
from varsfusi.training.module import TrainingModule

# Three small simulated mice. For your own: Data(root="my_mice", frame_rate_hz=500).
mice = Data(standin=StandIn(animals=3, blocks=2, scene={"shape": (16, 16)}))
sampling = Sampling(frames=32)
data = FusiDataModule(load_splits(mice, sampling), sampling, Augmentation(crop=[128, 128]))

lightning.seed_everything(0)
model = build("varsfusi", {"widths": [16, 32, 64, 128, 256], "modes": 9, "dropout": 0.2})
module = TrainingModule(model, PaperLoss(), partial(torch.optim.Adam, lr=1e-4, weight_decay=1e-5))
trainer = lightning.Trainer(
    max_steps=4, gradient_clip_val=5.0, devices=1, logger=False, enable_checkpointing=False
)
fit(module, data, trainer)

print(f"Validation after {trainer.global_step} steps, on simulated mice: {module.validation_scores()}")
if len(sys.argv) > 1:
    save_weights(model, Path(sys.argv[1]))
