"""What a rig's settings add to a recording, and how that is said."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from varsfusi import limits
from varsfusi.errors import blame
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.grid import per_axis
from varsfusi.io.recording import Recording
from varsfusi.io.rig import ACQUISITION, FILTER, Rig, in_words

_SAME = 0.01  # a file's measured times and sizes differ a little from those that people type


def _stated(recording: Recording, name: str) -> Any:
    """What the file itself says of this setting; None if nothing."""
    onsets_s = recording.block_onsets_s
    if name == "block_period_s" and onsets_s is not None and len(onsets_s) > 1:
        return float(np.median(np.diff(onsets_s)))
    return getattr(recording.acquisition, name)


def take_rig(recording: Recording, rig: Rig, typed: Collection[str]) -> None:
    """Fill in what neither the file nor the user says. The file knows this recording, and so wins over the rig."""
    offered = {name: value for name, value in rig.of(ACQUISITION).items() if name not in typed}
    stated = {name: value for name in offered if (value := _stated(recording, name)) is not None}
    taken = {name: value for name, value in offered.items() if name not in stated}
    with blame(rig.path):
        if "pixel_size_mm" in offered:
            offered["pixel_size_mm"] = per_axis(offered["pixel_size_mm"], len(recording.image_shape))
        limits.check_frame_rate(taken.get("frame_rate_hz"))
        limits.check_period("block period", taken.get("block_period_s"))
        recording.acquisition = recording.acquisition.overridden(**{name: offered[name] for name in taken})
    recording.rig = rig

    mentions = [f"The rig's settings are in {rig.path}" + (f": {in_words(taken)}." if taken else ".")]
    if (of_filter := rig.of(FILTER)) and not isinstance(recording, StoredRecording):
        mentions.append(
            f"The lab's filter, unless another is given, is that in {rig.path}: {in_words(of_filter)}."
        )
    for name, value in stated.items():
        if not np.allclose(value, offered[name], rtol=_SAME, atol=0):
            conflict = (
                f"{rig.path} gives the {in_words({name: rig.values[name]})}, and the recording itself the "
                f"{in_words({name: value})}, which is used. A flag wins over both."
            )
            warnings.warn(conflict, stacklevel=1)
            mentions.append(conflict)
    recording.assumptions = [*recording.assumptions, *mentions]


def rig_mentions(recording: Recording) -> list[str]:
    """Those of its assumptions that come from the rig."""
    if recording.rig is None:
        return []
    return [text for text in recording.assumptions if str(recording.rig.path) in text]
