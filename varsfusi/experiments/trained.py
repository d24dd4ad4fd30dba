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
    """The best weights of a run of `train` or `finetune`.

    They stand for their path, so they can be given wherever a `method` or `weights` are asked for.

    Example:
        >>> import varsfusi
        >>> quick = {"scoring.response_blocks": 0}
        >>> weights = varsfusi.train(scale="smoke", output_dir="short_run", overrides=quick)
        >>> iq = varsfusi.simulate_recording(shape=(16, 16), block_frames=32)[0]
        >>> weights.load()(iq, frame_rate_hz=500).shape
        (16, 16)
    """

    path: Path
    """The weights file. It lies in the run's folder, beside the config, the logs and the tables."""
    scores: Scores | None = None
    """The scores on validation blocks from `train`, or before and after from `finetune`. None if not scored."""
    is_finished: bool = True
    """False if `trainer.max_time` has paused the run. The same call then goes on."""
    validated_on: dict[str, str] = field(default_factory=dict)
    """Hashes of the validation blocks and of their targets. Validation scores compare only where these agree."""

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<TrainedWeights {self.path}>"

    def load(self, device: str = "cpu") -> Reconstructor:
        """Load the network.

        Args:
            device: Where to compute: `cpu`, `cuda`, `cuda:N`, or `auto` for a GPU if there is one.

        Returns:
            The network, ready to be called as `network(iq, frame_rate_hz=500)`.
        """
        return load_reconstructor(self.path, device=device)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Copy the weights file.

        Args:
            path: A name that ends in .safetensors.
            overwrite: Replace a file of that name. Otherwise it is refused.

        Returns:
            The copy's path.
        """
        path = Path(path).expanduser()
        if path.suffix.lower() != ".safetensors":
            raise InputError("is not named like a weights file", "End the name in .safetensors.", path)
        refuse_existing(path, overwrite, [self.path])
        with atomic_write(path) as temporary:
            shutil.copyfile(self.path, temporary)
        return path

    def plot(self) -> Figure:
        """Draw a held-out block's reference and reconstructions, over their errors.

        Returns:
            A matplotlib figure.
        """
        if self.scores is None:
            raise InputError("were not scored in this call", "See comparison.png beside them.", self.path)
        return self.scores.plot()
