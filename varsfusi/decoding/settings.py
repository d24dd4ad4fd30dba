"""The settings of `decode`, which describes them."""

from dataclasses import dataclass, field

from varsfusi.decoding.estimators import DECODERS
from varsfusi.errors import InputError, at_least, choose
from varsfusi.signals.masks import MaskLike
from varsfusi.signals.motion import CORRECTIONS as MOTION_CORRECTIONS
from varsfusi.signals.statistics import CORRECTIONS


@dataclass
class Settings:
    decoder: str = "auto"
    classes: list[str] = field(default_factory=list)
    window_s: float = 4.0
    at_s: float | None = None
    before_s: float = 4.0
    after_s: float | None = None
    bin_s: float = 0.2
    cumulative: bool = False
    folds: int = 10
    balance: bool = True
    motion: str = "none"
    subtract_baseline: bool = False
    mask: MaskLike | None = None
    select_voxels: bool = False
    augment: bool = False
    permutations: int = 200
    searchlight_radius_mm: float = 0.2
    correction: str = "fdr"
    alpha: float = 0.05
    seed: int = 0
    label: str | None = None
    balance_over: list[str] | None = None
    align: bool = True

    def __post_init__(self) -> None:
        choose("decoder", self.decoder, "auto", *DECODERS)
        choose("motion correction", self.motion, *MOTION_CORRECTIONS)
        choose("correction", self.correction, *CORRECTIONS)
        at_least(self, "", 1e-3, "window_s", "at_s", "before_s", "after_s")
        at_least(self, "", 0, "bin_s", "permutations", "searchlight_radius_mm", "seed")
        at_least(self, "", 2, "folds")
        if not 0 < self.alpha < 1:
            raise InputError(f"expected an alpha between 0 and 1, found {self.alpha}")
