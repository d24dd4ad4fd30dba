"""The range of each number that a command and its function both take. Both read it here."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real

from varsfusi.errors import InputError


@dataclass(frozen=True)
class Limit:
    """Values from `low` to `high`."""

    what: str
    low: float
    high: float | None = None
    is_whole: bool = False
    remedy: str = ""

    def check(self, value: object) -> None:
        """None is a value that was not given."""
        if value is None:
            return
        value = value.item() if hasattr(value, "item") else value
        is_number = isinstance(value, Integral if self.is_whole else Real)
        number = float(value) if is_number else math.nan  # type: ignore[arg-type]
        if not (math.isfinite(number) and self.low <= number <= (self.high or math.inf)):
            kind = "a whole number" if self.is_whole else "a number"
            reach = "" if self.high is None else f" to {self.high:.10g}"
            raise InputError(
                f"expected {self.what} as {kind} from {self.low:.10g}{reach}, found {value!r}", self.remedy
            )


SEED = Limit("the seed", 0, 2**32 - 1, is_whole=True)
JOBS = Limit("jobs", 1, 256, is_whole=True)
FOLDS = Limit("folds", 2, is_whole=True)
PERMUTATIONS = Limit("permutations", 0, 100_000, is_whole=True)
ANIMAL = Limit("the animal", 0, is_whole=True)
TRIALS = Limit("trials", 1, 10_000, is_whole=True)
BLOCKS = Limit("blocks", 1, 100_000, is_whole=True)
RESPONSE = Limit("the response", 0, 1, remedy="It is a fraction: 0.1 is 10 percent.")
CENTER_FREQUENCY_HZ = Limit("the centre frequency in hertz", 1e4, remedy="15.6 MHz is 15.6e6.")
SOUND_SPEED_M_S = Limit("the speed of sound in metres per second", 100, 1e4, remedy="Soft tissue has 1540.")
PIXEL_SIZE_MM = Limit("a pixel size in millimetres", 0.001, 10, remedy="100 micrometres are 0.1.")
RADIUS_MM = Limit("a radius in millimetres", 0, 50, remedy="200 micrometres are 0.2.")

_LONGEST_USUAL_S = 60.0
_SLOWEST_USUAL_HZ = 10.0


def check_seconds(what: str, values: Iterable[float | None]) -> None:
    """A time of minutes is possible, and so not refused. It is far more often one in milliseconds."""
    for value in values:
        if value is not None and _LONGEST_USUAL_S < value < math.inf:
            warnings.warn(
                f"The {what} is taken as {value:g} seconds. If it is in milliseconds, give {value / 1e3:g}.",
                stacklevel=3,
            )


def check_period(what: str, period_s: float | None) -> None:
    if period_s is not None and not 0 < period_s < math.inf:
        raise InputError(f"expected a positive {what}, found {period_s}")
    check_seconds(what, [period_s])


def check_frame_rate(rate_hz: float | None) -> None:
    if rate_hz is None:
        return
    if not 0 < rate_hz < math.inf:
        raise InputError(f"expected a positive frame rate, found {rate_hz}")
    if rate_hz < _SLOWEST_USUAL_HZ:
        warnings.warn(
            f"The frame rate is taken as {rate_hz:g} hertz, which is too slow for Doppler. "
            f"It is that of the IQ frames; if it is in kilohertz, give {1e3 * rate_hz:g}.",
            stacklevel=3,
        )
