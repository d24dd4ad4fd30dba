"""What a user says of a clutter filter, in flags, keywords or config keys, and the filter that it makes."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.errors import InputError, blame
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.grid import Grid, grid_affine
from varsfusi.io.recording import Recording
from varsfusi.io.rig import FILTER
from varsfusi.signals.masks import MaskLike, mask_on


def _mask(mask: MaskLike, recording: Recording) -> np.ndarray:
    """Laid out as the recording's frames are, however its file is."""
    acquisition = recording.acquisition
    grid = Grid(recording.image_shape, grid_affine(acquisition.pixel_size_mm, acquisition.origin_mm)).upright
    return grid.to_stored(mask_on(mask, grid))


@dataclass(frozen=True)
class FilterChoice:
    """A filter or a preset's name, and single settings that win over it. None leaves one as it is.

    The rank and the motion compensation are not here, since other methods take those too.
    """

    filter: ClutterFilter | str | None = None
    noise_rank: int | None = None
    high_pass_hz: float | None = None
    high_pass_order: int | None = None
    filter_mask: MaskLike | None = None
    filter_frames: int | None = None
    integrated_frames: int | None = None
    noise_floor: bool | None = None

    @property
    def is_given(self) -> bool:
        return any(getattr(self, item.name) is not None for item in fields(self))

    def on_top_of(self, fallback: ClutterFilter, recording: Recording) -> ClutterFilter:
        """The `fallback` stands in if no filter is named."""
        named = ClutterFilter.preset(self.filter) if isinstance(self.filter, str) else self.filter
        if not isinstance(named, ClutterFilter | None):
            raise InputError(f"expected a ClutterFilter or a preset's name, found {named!r}")
        changes: dict[str, Any] = {name: value for name, value in vars(self).items() if value is not None}
        changes.pop("filter", None)
        if (mask := changes.pop("filter_mask", None)) is not None:
            changes["mask"] = _mask(mask, recording)
        return replace(named or fallback, **changes)

    def for_recording(
        self, recording: Recording, clutter_rank: int | str | None, motion_compensation: bool
    ) -> ClutterFilter:
        """With a command's other two flags. The rank `auto` is 0 until the caller has estimated it."""
        chosen = self.on_top_of(ClutterFilter(), recording)
        if self.high_pass_order is not None and chosen.high_pass_hz is None:
            raise InputError("an order is given for no high-pass", "Add --high-pass HZ, or leave it out.")
        if clutter_rank is not None:
            chosen = replace(chosen, clutter_rank=0 if clutter_rank == "auto" else clutter_rank)
        return replace(chosen, motion_compensation=motion_compensation or chosen.motion_compensation)


def rigs_filter(recording: Recording) -> ClutterFilter | None:
    """The lab's filter, if the rig's settings have one. A store has its references already, and takes none."""
    if recording.rig is None or isinstance(recording, StoredRecording):
        return None
    if not (settings := recording.rig.of(FILTER)):
        return None
    rank = settings.pop("clutter_rank", None)
    compensated = settings.pop("motion_compensation", False)
    with blame(recording.rig.path):
        return FilterChoice(**settings).for_recording(recording, rank, compensated)
