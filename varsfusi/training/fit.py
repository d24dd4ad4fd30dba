"""One training run: a module, its data, and `trainer.fit`."""

import logging
import sys
import warnings
from pathlib import Path

import lightning

from varsfusi.data.module import FusiDataModule
from varsfusi.data.windows import anchor_for
from varsfusi.training.losses import PaperLoss
from varsfusi.training.module import TrainingModule

logger = logging.getLogger(__name__)

_FEW_BLOCKS = 8
_NOISE = (
    "does not have many workers",
    "smaller than the logging interval",
    "LeafSpec",
    "in eval mode",
    "`srun` command",
)


def _blocks_for_statistics(module: TrainingModule, data: FusiDataModule, trainer: lightning.Trainer) -> int:
    """A run that is too short to see every block does not read them all for this either."""
    if not (module.model.uses_statistics or isinstance(module.objective.loss, PaperLoss)):
        return 1
    if trainer.max_steps < 0:
        return sys.maxsize
    samples = trainer.max_steps * data.batch_size * trainer.accumulate_grad_batches * trainer.world_size
    return max(_FEW_BLOCKS, samples)


def fit(
    module: TrainingModule, data: FusiDataModule, trainer: lightning.Trainer, checkpoint: Path | None = None
) -> None:
    """Give the network its data's constants, and train it; or go on from a `checkpoint`."""
    model = module.model
    training = data.provenance()
    training["started_from"] = model.provenance.get("training")
    model.provenance["training"] = training | module.notes
    for frames in training["frames"]:
        model.check_frames(frames)
    if model.anchor is not None or model.conditioning == "anchored":
        model.anchor = anchor_for(data.splits.train)
        if model.anchor is None:
            logger.info(
                "The targets are not plain SVD images, so these weights get no anchor, which would pull away "
                "from them. Use the weights at the frame count that they are trained on."
            )
    if checkpoint is None:
        model.set_statistics(data.statistics(_blocks_for_statistics(module, data, trainer)))
    with warnings.catch_warnings():
        for noise in _NOISE:
            warnings.filterwarnings("ignore", f".*{noise}")
        trainer.fit(module, datamodule=data, ckpt_path=checkpoint, weights_only=True)
