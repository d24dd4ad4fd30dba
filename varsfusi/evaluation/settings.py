"""How much is scored, and where."""

from dataclasses import dataclass

from varsfusi.errors import InputError, at_least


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
