"""Which recordings a run takes, how it divides them, and which of their frames a method sees."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from varsfusi.data.filters import FilterChoice
from varsfusi.doppler.filter_settings import parse_rank
from varsfusi.doppler.sampling import select_frames, spread_stride
from varsfusi.errors import InputError, at_least, choose
from varsfusi.schema import added

_STRIDE_SHARES = [0.58, 0.27, 0.15]


@dataclass
class Preset:
    """What a data set falls back on where neither the config nor the files say."""

    frame_rate_hz: float | None = None
    clutter_rank: int | None = None
    clutter_ranks: dict[str, int | None] = field(default_factory=dict)
    guidance_ranks: dict[str, int] = field(default_factory=dict)
    target: str | None = added()
    """`oracle` in place of the reference, where no images are given. Fine-tuning takes it from the weights."""

    def __post_init__(self) -> None:
        choose("data.preset.target", self.target or "reference", "reference", "oracle")
        self.clutter_ranks = {animal: rank for animal, rank in self.clutter_ranks.items() if rank is not None}


@dataclass
class Split:
    by: str = "auto"
    recordings: int | None = None
    train_blocks: int | None = None
    val_blocks: int | None = None
    val_fraction: float = 0.15
    test_fraction: float = 0.2
    test_animals: list[str] | None = added()
    """Held out whole, beside what `by` sets aside."""
    table: str | None = added()
    """A file that gives the split, as a run's splits.csv does."""

    def __post_init__(self) -> None:
        choose("data.split.by", self.by, "auto", "animal", "time")
        at_least(self, "data.split.", 1, "recordings", "train_blocks", "val_blocks")
        if not (0 < self.val_fraction < 1 and 0 <= self.test_fraction < 1):
            raise InputError(
                "expected data.split.val_fraction above 0 and data.split.test_fraction from 0, both below 1, "
                f"found {self.val_fraction} and {self.test_fraction}",
                "Validation blocks choose the weights that are kept, so a run needs some.",
            )


@dataclass
class FineTuning:
    blocks: int | None = None
    steps: int = 1600

    def __post_init__(self) -> None:
        at_least(self, "data.finetune.", 1, "blocks", "steps")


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
        if not 0 <= self.probability <= 1:
            raise InputError(f"expected data.augmentation.probability from 0 to 1, found {self.probability}")


@dataclass
class Data:
    name: str = "custom"
    root: str | None = None
    frame_rate_hz: float | None = None
    clutter_rank: int | str | None = None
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
    """Whether the references are motion compensated. None follows a prepared store, and is false otherwise."""
    repeats: dict[str, int] | None = added()
    """An epoch takes a recording whose name holds one of these words that many times."""
    target: str = added("auto")
    """`reference`, `given` or `oracle`. `auto` is given images where they exist, and else the reference."""
    doppler: str | None = added()
    """Where the given images are, if they do not lie beside the IQ."""
    dataset: dict[str, Any] | None = added()
    """A torch Dataset or LightningDataModule in place of files: its `_target_` and arguments."""
    filter: str | None = added()
    """A preset of the references' clutter filter. The keys below and `clutter_rank` win over it."""
    noise_rank: int | None = added()
    high_pass_hz: float | None = added()
    high_pass_order: int | None = added()
    filter_mask: str | None = added()
    filter_frames: int | None = added()
    integrated_frames: int | None = added()
    noise_floor: bool | None = added()

    def __post_init__(self) -> None:
        choose("data.target", self.target, "auto", "reference", "given", "oracle")
        if self.clutter_rank is not None:
            self.clutter_rank = parse_rank(self.clutter_rank)

    @property
    def filter_choice(self) -> FilterChoice:
        return FilterChoice(**{item.name: getattr(self, item.name) for item in fields(FilterChoice)})

    @property
    def is_stand_in(self) -> bool:
        return self.root is None and self.dataset is None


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

    def describe(self) -> str:
        spacing = {None: "spread over the block", 1: "in a row"}.get(self.stride, f"at stride {self.stride}")
        return f"{self.frames} frames {spacing}"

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
        widest = spread_stride(block_frames, frames)
        shares = self.stride_shares or _STRIDE_SHARES
        return frames, int(rng.choice([1, widest, int(rng.integers(1, widest + 1))], p=shares))

    def extremes(self, block_frames: int) -> list[tuple[int, int]]:
        """Pairs of frame count and stride that bound what `draw` returns."""
        choices = [frames for frames in self.frame_choices if frames <= block_frames]
        pairs = [
            (frames, stride) for frames in choices for stride in (1, spread_stride(block_frames, frames))
        ]
        return pairs or [(self.frames, self.stride_in(block_frames))]
