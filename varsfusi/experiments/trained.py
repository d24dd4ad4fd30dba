"""What training gives."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.errors import InputError
from varsfusi.evaluation.scoring import Scores
from varsfusi.io.atomic import atomic_write, refuse_existing
from varsfusi.models.base import Reconstructor
from varsfusi.models.weights import load_reconstructor


@dataclass(frozen=True, repr=False)
class TrainedWeights:
    """The best weights of a run. They stand for their path, so they can be any `method` or `weights`."""

    path: Path
    """In the run's folder, beside its config, logs and tables."""
    scores: Scores | None = None
    """On validation blocks after `train`; before and after, on later blocks, after `finetune`."""
    is_finished: bool = True
    """False if `trainer.max_time` has paused the run. The same call then goes on."""
    validated_on: dict[str, str] = field(default_factory=dict)
    """Hashes of the validation blocks and of their targets. Validation scores compare only where these agree."""

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<TrainedWeights {self.path}>"

    def load(self, device: str = "cpu") -> Reconstructor:
        """The network, to be called as `network(iq, frame_rate_hz=500)`."""
        return load_reconstructor(self.path, device=device)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Copy the weights to a .safetensors file."""
        path = Path(path).expanduser()
        if path.suffix.lower() != ".safetensors":
            raise InputError("is not named like a weights file", "End the name in .safetensors.", path)
        refuse_existing(path, overwrite, [self.path])
        with atomic_write(path) as temporary:
            shutil.copyfile(self.path, temporary)
        return path

    def plot(self) -> Figure:
        """A held-out block's reference and reconstructions, over their errors."""
        if self.scores is None:
            raise InputError("were not scored in this call", "See comparison.png beside them.", self.path)
        return self.scores.plot()
