"""The shape of a run's config. Checking against it turns a misspelt key or a wrong type into an error."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from varsfusi.doppler.sampling import select_frames, spread_stride
from varsfusi.errors import InputError, at_least, choose
from varsfusi.models.conditioning import CONDITIONINGS
from varsfusi.schema import added

_STRIDE_SHARES = [0.58, 0.27, 0.15]


@dataclass
class Preset:
    """What a data set falls back on where neither the config nor the files say."""

    frame_rate_hz: float | None = None
    clutter_rank: int | None = None
    clutter_ranks: dict[str, int] = field(default_factory=dict)
    guidance_ranks: dict[str, int] = field(default_factory=dict)


@dataclass
class Split:
    by: str = "auto"
    recordings: int | None = None
    train_blocks: int | None = None
    val_blocks: int | None = None
    val_fraction: float = 0.15
    test_fraction: float = 0.2

    def __post_init__(self) -> None:
        choose("data.split.by", self.by, "auto", "animal", "time")
        at_least(self, "data.split.", 1, "recordings", "train_blocks", "val_blocks")
        at_least(self, "data.split.", 0, "val_fraction", "test_fraction")


@dataclass
class FineTuning:
    blocks: int | None = None
    steps: int = 1600


@dataclass
class StandIn:
    species: str = "mouse"
    seed: int = 0
    animals: int = 1
    blocks: int = 1
    scene: dict[str, Any] = field(default_factory=dict)
    movement: dict[str, Any] | None = added()
    least_pixels: int | None = added()

    def __post_init__(self) -> None:
        at_least(self, "data.standin.", 1, "animals", "blocks")


@dataclass
class Augmentation:
    crop: list[int] | None = None
    rotation_degrees: float = 10.0
    probability: float = 0.5

    def __post_init__(self) -> None:
        if self.crop is not None and (len(self.crop) != 2 or min(self.crop) < 1):
            raise InputError(f"expected data.augmentation.crop as [z, x] in pixels, found {self.crop}")


@dataclass
class Data:
    name: str = "custom"
    root: str | None = None
    frame_rate_hz: float | None = None
    clutter_rank: int | None = None
    block_frames: int | None = None
    variable: str | None = None
    axes: str | None = None
    width: int | None = None
    preset: Preset = field(default_factory=Preset)
    split: Split = field(default_factory=Split)
    finetune: FineTuning = field(default_factory=FineTuning)
    standin: StandIn = field(default_factory=StandIn)
    augmentation: Augmentation = field(default_factory=Augmentation)
    motion_compensation: bool | None = added()
    """Of the references. None is as a prepared store has them, and false otherwise."""
    repeats: dict[str, int] | None = added()
    """An epoch takes a recording whose name holds one of these words that many times."""


@dataclass
class Sampling:
    """Which frames of a block a method sees. A stride of None spreads them over the block."""

    name: str = "reduced_time"
    frames: int = 32
    stride: int | None = 1
    frame_choices: list[int] = field(default_factory=list)
    """If given, training draws the frame count from these, and a stride at random."""
    stride_shares: list[float] | None = added()
    """How often that stride is 1, the widest, and any between."""

    def __post_init__(self) -> None:
        at_least(self, "sampling.", 1, "frames", "stride")
        shares = self.stride_shares or _STRIDE_SHARES
        if len(shares) != 3 or min(shares) < 0 or abs(sum(shares) - 1) > 1e-9:
            raise InputError(f"expected sampling.stride_shares as three shares that sum to 1, found {shares}")

    def stride_in(self, block_frames: int) -> int:
        return self.stride or spread_stride(block_frames, self.frames)

    def select(self, block_frames: int) -> slice:
        """The frames that are scored."""
        return select_frames(block_frames, self.frames, self.stride_in(block_frames))

    def draw(self, block_frames: int, rng: np.random.Generator) -> tuple[int, int]:
        """A frame count and stride to train on."""
        choices = [frames for frames in self.frame_choices if frames <= block_frames]
        if not choices:
            return self.frames, self.stride_in(block_frames)
        frames = int(rng.choice(choices))
        widest, shares = spread_stride(block_frames, frames), self.stride_shares or _STRIDE_SHARES
        return frames, int(rng.choice([1, widest, int(rng.integers(1, widest + 1))], p=shares))

    def extremes(self, block_frames: int) -> list[tuple[int, int]]:
        """Pairs of frame count and stride that bound what `draw` returns."""
        choices = [frames for frames in self.frame_choices if frames <= block_frames]
        pairs = [
            (frames, stride) for frames in choices for stride in (1, spread_stride(block_frames, frames))
        ]
        return pairs or [(self.frames, self.stride_in(block_frames))]


@dataclass
class Trainer:
    max_steps: int | None = None
    epochs: int = 600
    batch_size: int = 1
    accumulate_grad_batches: int = 1
    gradient_clip: float = 5.0
    schedule: str = "constant"
    val_every: int | None = None
    val_images: int = 64
    accelerator: str = "auto"
    devices: int = 1
    precision: str = "32-true"
    workers: int = 0
    lightning: dict[str, Any] | None = added()
    """Further arguments of Lightning's Trainer."""

    def __post_init__(self) -> None:
        counts = ("max_steps", "epochs", "batch_size", "accumulate_grad_batches", "val_every", "val_images")
        at_least(self, "trainer.", 1, *counts, "devices")
        at_least(self, "trainer.", 0, "workers", "gradient_clip")
        choose("trainer.schedule", self.schedule, "constant", "cosine")
        choose("trainer.accelerator", self.accelerator, "auto", "cpu", "gpu", "cuda")
        choose("trainer.precision", self.precision, "32-true", "bf16-mixed", "16-mixed")

    @property
    def samples_per_step(self) -> int:
        return self.batch_size * self.accumulate_grad_batches * self.processes

    @property
    def nodes(self) -> int:
        nodes = (self.lightning or {}).get("num_nodes", 1)
        if not isinstance(nodes, int) or nodes < 1:
            raise InputError(f"expected trainer.num_nodes of at least 1, found {nodes!r}")
        return nodes

    @property
    def processes(self) -> int:
        return self.devices * self.nodes

    @property
    def dry_run_steps(self) -> int:
        """0 unless `fast_dev_run` is set."""
        return int((self.lightning or {}).get("fast_dev_run") or 0)


@dataclass
class Conditioning:
    name: str = "none"

    def __post_init__(self) -> None:
        choose("conditioning", self.name, *CONDITIONINGS)


@dataclass
class Scoring:
    blocks: int | None = None
    tuning_blocks: int = 6
    calibration_blocks: int = 4
    response_blocks: int = 12
    device: str = "auto"

    def __post_init__(self) -> None:
        at_least(self, "scoring.", 1, "blocks", "tuning_blocks", "calibration_blocks")
        if self.response_blocks < 4 and self.response_blocks != 0:
            raise InputError(
                f"expected scoring.response_blocks of 0 or at least 4, found {self.response_blocks}"
            )


@dataclass
class Run:
    """Everything that decides the outcome of one training or scoring run."""

    seed: int = 0
    data: Data = field(default_factory=Data)
    sampling: Sampling = field(default_factory=Sampling)
    trainer: Trainer = field(default_factory=Trainer)
    scoring: Scoring = field(default_factory=Scoring)
    architecture: str = ""
    model: dict[str, Any] = field(default_factory=dict)
    conditioning: Conditioning | None = None
    """None is `none`, or in fine-tuning that of the weights."""
    loss: dict[str, Any] = field(default_factory=dict)
    optimizer: dict[str, Any] = field(default_factory=dict)
    logger: dict[str, Any] = field(default_factory=dict)
    weights: str | None = None
    output_dir: str | None = None
    cache_dir: str | None = None
    overwrite: bool = False
    motion_compensation: bool | None = added()
    """Of the network's windows. None is true if the weights to start from, or the references, have it."""
    scheduler: dict[str, Any] | None = added()
    callbacks: dict[str, Any] | None = added()
    tags: list[str] | None = added()
    """For Weights & Biases."""

    def __post_init__(self) -> None:
        at_least(self, "", 0, "seed")
        self.scheduler, self.callbacks = self.scheduler or None, self.callbacks or None

    @property
    def conditioning_name(self) -> str:
        return (self.conditioning or Conditioning()).name
