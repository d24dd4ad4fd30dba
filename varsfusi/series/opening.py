"""Open a Doppler series, whatever its format."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from varsfusi.errors import InputError, NoSingleRecordingError, RealValuesError, blame
from varsfusi.io.atomic import path_of
from varsfusi.io.axes import ReadOptions
from varsfusi.io.bids import find_runs
from varsfusi.io.companions import completed
from varsfusi.io.data_file import DataFile
from varsfusi.io.folders import file_groups, visible
from varsfusi.io.formats.iconeus_bps import in_brain_frame
from varsfusi.io.grid import grid_affine, per_axis
from varsfusi.io.known_formats import format_of
from varsfusi.io.open import open_recording, open_recordings, read_series
from varsfusi.io.recording import Recording
from varsfusi.io.timing import merged_timing
from varsfusi.series.doppler_series import DopplerSeries

SeriesLike = DopplerSeries | str | os.PathLike[str]


def _resized(series: DopplerSeries, pixel_size_mm: tuple[float, ...]) -> np.ndarray | None:
    """The affine with other voxel sizes. The axes keep their directions."""
    affine = grid_affine(pixel_size_mm)
    if affine is None or series.affine is None or not series.grid.is_placed:
        return affine
    sizes = (
        np.diag(affine)[:3] if len(pixel_size_mm) == 3 else [*np.diag(affine)[:2], series.grid.spacing_mm[2]]
    )
    return series.affine * [*sizes / series.grid.spacing_mm, 1]


def open_series(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    image_period_s: float | None = None,
    pixel_size_mm: float | Sequence[float] | None = None,
    transform: str | os.PathLike[str] | None = None,
) -> DopplerSeries:
    """Open power Doppler images, or a table of region traces. Images are read when they are asked for.

    Args:
        path: The series' file.
        variable: The name of the array to read. It is needed if the file holds several.
        axes: A letter for each axis as it is stored: t (time), z (depth), y (elevation) and x (lateral). For
            MATLAB's files, give them as MATLAB shows them. By default the format's usual order.
        image_period_s: The time from one image to the next. It wins over the file's timing, and unless the file
            agrees with it, the first image starts at 0.
        pixel_size_mm: One size, or one for each image axis (z, [y,] x). It wins over the file's.
        transform: The Iconeus `.bps` of a scan's session. The affine then leads to the brain's frame, in
            millimetres.

    Returns:
        The series, whose images are (time, z, [y,] x) whatever the file's order.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> np.save("power.npy", np.ones((16, 12, 120)))
        >>> varsfusi.open_series("power.npy", axes="zxt", image_period_s=0.5, pixel_size_mm=0.1)
        <DopplerSeries: 120 images of 16 x 12, 0 to 60 s, 0.1 x 0.1 mm>
    """
    path = Path(path).expanduser()
    with blame(path):
        options = ReadOptions(variable, axes, needs_times=image_period_s is None)
        plain, stated = read_series(DataFile(path, options))
        timing = merged_timing(plain.shape, stated, plain.metadata, image_period_s)
        series = DopplerSeries.of(completed(plain.timed(timing)))
        if pixel_size_mm is not None:
            series.affine = _resized(series, per_axis(pixel_size_mm, len(series.image_shape)))
    for conflict in timing.conflicts:
        warnings.warn(f"{path.name}: {conflict}", stacklevel=2)
    return series if transform is None else in_brain_frame(series, transform)


def as_series(series: SeriesLike) -> DopplerSeries:
    """The series itself, or the one at a path or in a NIfTI image."""
    if isinstance(series, DopplerSeries):
        return series
    if isinstance(series, nibabel.Nifti1Image):
        return DopplerSeries.from_nifti(series)
    if not isinstance(series, str | os.PathLike):
        raise InputError(
            f"expected a Doppler series or its path, found {type(series).__name__}",
            "Make one with varsfusi.reconstruct, or with DopplerSeries.from_array, from_nifti or from_xarray.",
        )
    return open_series(series)


def series_in(folder: Path) -> list[Path]:
    """A study's runs, or else the folder's own NIfTI files."""
    return find_runs(folder) or [
        path for path in visible(folder) if path.name.lower().endswith((".nii", ".nii.gz"))
    ]


def series_paths(path: Path) -> list[Path]:
    """The series of a folder; or the path itself, which may be a folder that is one data set."""
    return (series_in(path) if path.is_dir() else []) or [path]


def as_series_list(sources: SeriesLike | Sequence[SeriesLike]) -> list[DopplerSeries]:
    """One series or several, as objects, paths, or folders of them."""
    opened: list[DopplerSeries] = []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        path = path_of(source)
        opened += [as_series(source)] if path is None else map(open_series, series_paths(path))  # type: ignore[arg-type]
    if not opened:
        raise InputError("expected at least one series")
    return opened


def open_any(
    path: Path, options: ReadOptions, image_period_s: float | None = None, **known: Any
) -> Sequence[Recording | DopplerSeries]:
    """The IQ at `path`, with its faulty blocks; failing that, its Doppler series."""
    holds_no_iq_files = path.is_dir() and not file_groups(path)
    paths = series_in(path) if holds_no_iq_files else find_runs(path)
    if not paths:
        layout = {name: getattr(options, name) for name in ("variable", "axes", "block_frames", "width")}
        try:
            return [open_recording(path, **layout, **known, skip_bad_blocks=True)]
        except NoSingleRecordingError:
            return open_recordings(path, options, True, **known)
        except RealValuesError:
            if format_of(DataFile(path)) is None:  # a folder of real arrays
                raise
    return [
        open_series(
            series_path,
            variable=options.variable,
            axes=options.axes,
            image_period_s=image_period_s,
            pixel_size_mm=known.get("pixel_size_mm"),
        )
        for series_path in paths or [path]
    ]
