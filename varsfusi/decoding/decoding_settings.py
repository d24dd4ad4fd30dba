"""The settings of `decode`. Its defaults and its command's flags are read from here.

The command line imports this at every start, so the estimators are imported only to check a value.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from varsfusi import limits
from varsfusi.errors import InputError, at_least, choose
from varsfusi.flags import as_names, flag

if TYPE_CHECKING:
    from varsfusi.signals.masks import MaskLike


@dataclass
class DecodingSettings:
    """The command declares those without a `flag` itself, as it shares them with others or has to parse them."""

    align: bool = flag(True, "Register every series to the first.")
    label: str | None = flag(None, "The events' column to decode; trial_type by default.", "COLUMN")
    decoder: str = flag(
        "auto", "auto is pcalda, or the multicoder for eight directions.", "auto|pcalda|cpca|multicoder"
    )
    window_s: float = flag(4.0, "Length of a sliding window.", "S")
    cumulative: bool = flag(False, "Windows grow from the event instead.")
    at_s: float | None = flag(
        None, "Where the reported window ends: by default with each trial's own event.", "S"
    )
    before_s: float = flag(4.0, "Time to analyse before each event.", "S")
    after_s: float | None = flag(None, "And after it; 4 s past --at by default.", "S")
    bin_s: float = flag(0.2, "Faster images are averaged to this.", "S")
    folds: int = flag(10, "Of the cross-validation.", "N", limits.FOLDS)
    balance: bool = flag(True, "Use equally many trials of each class.")
    subtract_baseline: bool = flag(False, "Take the 3 s before each event off its trial.")
    select_voxels: bool = flag(False, "Choose voxels within each fold.")
    augment: bool = flag(False, "Also train on slightly moved copies.")
    permutations: int = flag(200, "Shuffles of the labels.", "N", limits.PERMUTATIONS)
    searchlight_radius_mm: float = flag(0.2, "0 leaves the searchlight out.", "MM", limits.RADIUS_MM)
    correction: str = flag("fdr", "For the many voxels of the t maps.", "fdr|bonferroni|none")
    alpha: float = flag(0.05, "Of the t-maps and the chance bands.", "P")
    classes: list[str] = field(default_factory=list)
    balance_over: list[str] | None = None
    motion: str = "none"
    mask: "MaskLike | None" = None
    seed: int = 0

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "DecodingSettings":
        """From a call's arguments, of which some are no settings."""
        return cls(**{name: arguments[name] for name in cls.__dataclass_fields__})

    def __post_init__(self) -> None:
        from varsfusi.decoding.estimators import DECODERS
        from varsfusi.signals import motion, statistics

        self.classes = as_names(self.classes) or []
        self.balance_over = as_names(self.balance_over)
        choose("decoder", self.decoder, "auto", *DECODERS)
        choose("motion correction", self.motion, *motion.CORRECTIONS)
        choose("correction", self.correction, *statistics.CORRECTIONS)
        at_least(self, "", 1e-3, "window_s", "at_s", "before_s", "after_s")
        at_least(self, "", 0, "bin_s")
        limits.check_seconds("window or bin", [self.window_s, self.bin_s])
        limits.SEED.check(self.seed)
        for name, item in self.__dataclass_fields__.items():
            if (limit := item.metadata.get("limit")) is not None:
                limit.check(getattr(self, name))
        if not 0 < self.alpha < 1:
            raise InputError(f"expected an alpha between 0 and 1, found {self.alpha}")
