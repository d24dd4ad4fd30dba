"""The settings of `find_networks`, which describes them."""

from dataclasses import dataclass

from varsfusi import limits
from varsfusi.errors import InputError, at_least, choose
from varsfusi.signals.motion import CORRECTIONS

METHODS = {"ica": "ICA", "iva-g": "IVA-G", "iva-l-sos": "IVA-L-SOS"}


@dataclass
class Settings:
    methods: list[str]
    components: int = 20
    repeats: int = 20
    lag_s: float | None = None
    sigma_px: float = 1.0
    cutoff_hz: float = 0.2
    threshold: float = 2.58
    seed: int = 0
    motion: str = "none"
    is_masked: bool = False

    def __post_init__(self) -> None:
        for method in self.methods:
            choose("method", method, *METHODS)
        choose("motion correction", self.motion, *CORRECTIONS)
        at_least(self, "", 0, "lag_s", "sigma_px", "cutoff_hz", "threshold")
        limits.SEED.check(self.seed)
        limits.check_seconds("lag", [self.lag_s])
        if not 2 <= self.components <= 100 or not 1 <= self.repeats <= 1000 or self.sigma_px > 50:
            raise InputError(
                "expected 2 to 100 components, 1 to 1000 repeats, and a sigma of at most 50 pixels"
            )
