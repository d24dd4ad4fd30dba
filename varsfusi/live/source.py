"""Open what a scanner is writing: one file of it, or all that is there."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from varsfusi.errors import InputError
from varsfusi.io.axes import ReadOptions
from varsfusi.io.blocks import join_files
from varsfusi.io.folders import file_groups, read_recording
from varsfusi.io.open import open_recording
from varsfusi.io.recording import Recording
from varsfusi.live.arrivals import name_pattern

_RAW_BLOCKS = "Caltech raw blocks"


@dataclass
class Source:
    path: Path
    reading: dict[str, Any]
    """Keywords of `open_recording`."""
    center_frequency_hz: float | None

    def _open(self, path: Path) -> Recording:
        recording = open_recording(path, **self.reading, skip_bad_blocks=True)
        recording.acquisition = recording.acquisition.overridden(center_frequency_hz=self.center_frequency_hz)
        return recording

    def open_file(self, path: Path, like: Recording | None = None) -> Recording:
        """`like` is an earlier file of the recording. A headerless one takes its shape, which is slow to find."""
        try:
            if like is not None and like.format == _RAW_BLOCKS and like.path != path:
                options = ReadOptions(width=like.image_shape[-1], sibling_frames=like.block_frames)
                return read_recording(path, options)
            return self._open(path)
        except (OSError, EOFError) as error:  # it was renamed or cut meanwhile, or its writer has locked it
            raise InputError(f"cannot be read ({error})", "Check its permissions.", path) from error

    def _is_iq(self, path: Path) -> bool:
        try:
            self.open_file(path)
        except InputError:
            return False
        return True

    def open_all(self, newest: Path | None) -> Recording:
        """As `reconstruct` would. Where an unfinished file prevents that, the files that are named like `newest`."""
        try:
            return self._open(self.path)
        except (InputError, OSError) as error:
            if newest is None or not self.path.is_dir():
                raise
            groups = {name_pattern(group[0]): group for group in file_groups(self.path)}
            own = groups.pop(name_pattern(newest), None)
            if own is None or any(len(group) > 1 and self._is_iq(group[0]) for group in groups.values()):
                raise
            if getattr(error, "path", None) not in own:  # one of its own is listed among the skipped blocks
                warnings.warn(
                    f"The series is of the files named like {newest.name} alone. "
                    f"The whole folder does not open: {error}",
                    stacklevel=1,
                )
        model = self.open_file(newest)
        joined = join_files(self.path, own, lambda path: self.open_file(path, model))
        of_all_files = ("reader", "block_count", "path", "block_onsets_s", "block_paths", "faults")
        return replace(model, **{name: getattr(joined, name) for name in of_all_files})
