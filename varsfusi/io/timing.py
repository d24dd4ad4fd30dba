"""When each image was acquired. What the file, its sidecar and the user say is merged here, and nowhere else."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from varsfusi import limits
from varsfusi.errors import InputError

_AGREEMENT = 0.01  # of a period: times in files are rounded


@dataclass(frozen=True, eq=False)
class Timing:
    onsets_s: np.ndarray | None = None
    """When each image's acquisition starts."""
    duration_s: float | None = None
    """How long one image takes, with all of its planes. None takes an image as an instant."""
    delays_s: np.ndarray | None = None
    """If an image's planes are acquired in turn: the middle of each, from the image's. It broadcasts to an image."""
    notes: list[str] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    """Where two sources disagree, and which one counts."""
    is_final: bool = False
    """Whether the file's own times count, whatever a sidecar says."""

    @property
    def period_s(self) -> float | None:
        """The usual time from one image to the next, if the times are sound."""
        steps = np.diff([] if self.onsets_s is None else np.ravel(self.onsets_s))
        return (
            float(np.median(steps)) if len(steps) and np.isfinite(steps).all() and (steps > 0).all() else None
        )

    @classmethod
    def even(cls, count: int, period_s: float, start_s: float = 0.0) -> "Timing":
        """Images that follow each other without a gap."""
        return cls(start_s + period_s * np.arange(count), period_s)


def _number(sidecar: dict[str, Any], key: str, positive: bool = True) -> float | None:
    if (value := sidecar.get(key)) is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (positive and number <= 0):
        remedy = "Give a positive number of seconds." if positive else "Give a number of seconds."
        raise InputError(f"its sidecar has {value!r} for {key}", remedy)
    return number


def _numbers(sidecar: dict[str, Any], key: str) -> np.ndarray:
    try:
        return np.array(sidecar[key], dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"its sidecar's {key} is not numeric ({error})", "Give times in seconds.") from error


def _agree(first: object, second: float) -> bool:
    return isinstance(first, int | float) and abs(first - second) <= _AGREEMENT * second


def _by_sidecar(count: int, sidecar: dict[str, Any]) -> Timing | None:
    if sidecar.get("VolumeTiming") is not None:
        return Timing(_numbers(sidecar, "VolumeTiming"))
    period = _number(sidecar, "RepetitionTime")
    return None if period is None else Timing.even(count, period)


def _onsets(count: int, header: Timing, sidecar: dict[str, Any]) -> Timing:
    if (stated := _by_sidecar(count, sidecar)) is None:
        return header
    conflicts = []
    if header.period_s and stated.period_s and not _agree(header.period_s, stated.period_s):
        conflicts.append(
            f"The file's header has images {header.period_s:g} s apart, and its sidecar {stated.period_s:g} s. "
            "The sidecar counts; --image-period wins over both."
        )
    period = sidecar.get("RepetitionTime")
    if "VolumeTiming" in sidecar and isinstance(period, int | float) and not _agree(stated.period_s, period):
        conflicts.append("The sidecar's VolumeTiming and RepetitionTime disagree. VolumeTiming counts.")
    return replace(stated, conflicts=conflicts)


def _overridden(count: int, header: Timing, sidecar: dict[str, Any], period_s: float) -> Timing:
    """A period that agrees with the file's changes nothing else. Any other starts at 0."""
    try:
        stated = _by_sidecar(count, sidecar) or header
    except InputError:
        stated = header
    onsets = np.ravel([] if stated.onsets_s is None else stated.onsets_s)
    if len(onsets) == count and _agree(stated.period_s, period_s):
        return replace(stated, onsets_s=onsets[0] + period_s * np.arange(count), notes=[])
    return replace(Timing.even(count, period_s), delays_s=header.delays_s)


def _integration_s(sidecar: dict[str, Any], period_s: float | None) -> float | None:
    """Producers give it in seconds or in milliseconds, and no image takes a thousandth of its period."""
    if (value := _number(sidecar, "PowerDopplerIntegrationDuration")) is None:
        return None
    return value if period_s is not None and value <= 3 * period_s else value / 1e3


def _with_duration(timing: Timing, sidecar: dict[str, Any]) -> Timing:
    if sidecar.get("ImagesAreInstants") is True:
        return replace(timing, duration_s=None)
    period = timing.period_s or timing.duration_s
    gap = _number(sidecar, "DelayTime", positive=False)
    candidates = [
        _number(sidecar, "FrameAcquisitionDuration"),
        _number(sidecar, "AcquisitionDuration") if "VolumeTiming" in sidecar else None,
        period - gap if period and gap and 0 < gap < period else None,
        _integration_s(sidecar, period),
        timing.duration_s,
    ]
    return replace(
        timing, duration_s=next((candidate for candidate in candidates if candidate is not None), None)
    )


def _with_slices(timing: Timing, sidecar: dict[str, Any], image_shape: tuple[int, ...]) -> Timing:
    starts = _numbers(sidecar, "SliceTiming")
    direction = str(sidecar.get("SliceEncodingDirection", "k"))
    axis_by_letter = {"i": -1, "j": 0, "k": 1 if len(image_shape) == 3 else None}
    axis = axis_by_letter.get(direction[:1])
    period = timing.period_s or math.inf
    if direction[:1] not in axis_by_letter:
        planes = 0  # no list of times fits a direction that BIDS does not know
    elif axis is None:
        planes = 1
    else:
        planes = image_shape[axis]
    if len(starts) != planes or not np.isfinite(starts).all() or np.ptp(starts) >= period:
        raise InputError(
            f"its sidecar's SliceTiming has {len(starts)} times up to {starts.max(initial=0):g}, for {planes} "
            f"plane(s) in {period:g} s",
            "Give each plane's start in seconds from its volume's, or remove the key.",
        )
    steps = np.diff(np.unique(starts))
    rest_s = min(timing.duration_s or 0.0, period - starts.max())
    stated_s = _number(sidecar, "SliceDuration") or _integration_s(sidecar, timing.period_s)
    plane_s = stated_s or (float(steps.min()) if len(steps) else rest_s)
    shape = [1] * len(image_shape)
    shape[axis or 0] = planes
    delays = (starts - (starts.min() + starts.max()) / 2)[:: -1 if direction.endswith("-") else 1]
    assert timing.onsets_s is not None
    return replace(
        timing,
        onsets_s=timing.onsets_s + starts.min(),
        duration_s=float(np.ptp(starts)) + plane_s,
        delays_s=delays.reshape(shape) if len(steps) else None,
        notes=[*timing.notes, "Each plane has its own time, from SliceTiming."],
    )


def merged_timing(
    shape: tuple[int, ...], header: Timing, sidecar: dict[str, Any], period_s: float | None = None
) -> Timing:
    """The timing of a series of `shape`. The user's `period_s` wins over the `sidecar`, and that over the `header`."""
    limits.check_period("image period", period_s)
    count = shape[0]
    sidecar = {} if header.is_final else sidecar
    timing = (
        _onsets(count, header, sidecar) if period_s is None else _overridden(count, header, sidecar, period_s)
    )
    if timing.onsets_s is None:
        return timing
    onsets = np.ravel(timing.onsets_s)
    timing = _with_duration(timing, sidecar)
    if period_s is not None and timing.duration_s and not _agree(sidecar.get("RepetitionTime"), period_s):
        timing = replace(timing, duration_s=min(timing.duration_s, period_s))
    # Times that do not start at 0 count from the trigger already.
    if (delay := _number(sidecar, "DelayAfterTrigger", positive=False)) and len(onsets) and onsets[0] == 0:
        timing = replace(timing, onsets_s=onsets + delay)
    return timing if sidecar.get("SliceTiming") is None else _with_slices(timing, sidecar, shape[1:])
