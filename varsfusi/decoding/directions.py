"""Directions: as names, as angles, and as the multicoder's labels.

7 8 9       135  90  45
4 5 6       180       0
1 2 3       225 270 315
"""

import math
import re
from collections.abc import Iterable

import numpy as np

from varsfusi.errors import InputError

CENTRE = 5
NAMES = dict(enumerate("down-left down down-right left centre right up-left up up-right".split(), 1))  # noqa: SIM905
ANGLES_DEG = {6: 0, 9: 45, 8: 90, 7: 135, 4: 180, 1: 225, 2: 270, 3: 315}
_LABELS = {angle: label for label, angle in ANGLES_DEG.items()}
_WORDS = {"right": 1, "left": -1, "up": 3, "down": -3}


def direction_label(name: object) -> int | None:
    """The label of an angle in degrees or of words such as `up-left`; None if it is none of the eight."""
    text = re.sub(r"°|deg(rees)?|[\s_]", "", str(name).casefold())
    if re.fullmatch(r"(up|down)?-?(left|right)?|(left|right)-?(up|down)", text):
        label = CENTRE + sum(step for word, step in _WORDS.items() if word in text)
        return None if label == CENTRE else label
    try:
        angle = float(text) % 360
    except ValueError:
        return None
    return _LABELS.get(int(angle)) if math.isfinite(angle) and angle.is_integer() else None


def required_label(name: object) -> int:
    if (label := direction_label(name)) is None:
        raise InputError(
            f"{str(name)[:40]!r} is not a direction",
            "Give a multiple of 45 degrees, or a name such as up-left.",
        )
    return label


def direction_labels(names: Iterable[str]) -> dict[str, int] | None:
    """A label for each name if they are all different directions, or are the eight labels themselves."""
    names = sorted(set(names))
    if names == sorted(map(str, ANGLES_DEG)):
        return {name: int(name) for name in names}
    labels = {name: label for name in names if (label := direction_label(name))}
    return labels if len(set(labels.values())) == len(names) else None


def angular_error_deg(true: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Between labels. The centre is never right, and counts as 90 degrees: what a guess averages."""
    angles = np.array([ANGLES_DEG.get(label, np.nan) for label in range(10)])
    return np.nan_to_num(np.abs((angles[true] - angles[predicted] + 180) % 360 - 180), nan=90.0)
