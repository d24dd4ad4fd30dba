"""Write a series in the format that its file name asks for."""

import json
from pathlib import Path

from varsfusi.errors import InputError
from varsfusi.io.atomic import refuse_existing, write_json
from varsfusi.io.bids import sidecar_path
from varsfusi.io.formats.nifti import write_nifti
from varsfusi.io.formats.series_files import write_hdf5_series, write_npy_series
from varsfusi.io.series import DopplerSeries


def _write_nifti(path: Path, series: DopplerSeries) -> None:
    images = (series[index] for index in range(len(series)))
    write_nifti(path, images, series.shape, series.affine, series.metadata.get("RepetitionTime"))


def _write_png(path: Path, series: DopplerSeries) -> None:
    from varsfusi.reporting.figures import panels, save_figure, show_power
    from varsfusi.reporting.tables import method_caption

    mean, about = series.mean(), series.metadata
    title = f"{method_caption(about['Method'], about.get('Conditioning'))}, {about['FramesPerImage']} frames"
    if len(series) > 1:
        title += f", mean of {len(series)} images"
    figure, axes = panels(1, 1, (5.2, 4.6))
    shown = show_power(axes[0, 0], mean, title + " (simulated)" * series.simulated)
    if (size := series.pixel_size_mm) is not None and mean.ndim == 2 and min(mean.shape) > 1:
        axes[0, 0].set_aspect(size[0] / size[1])
    figure.colorbar(shown, label="power, dB")
    save_figure(figure, path)


_WRITERS = {
    ".nii.gz": _write_nifti,
    ".nii": _write_nifti,
    ".h5": write_hdf5_series,
    ".hdf5": write_hdf5_series,
    ".npy": write_npy_series,
    ".png": _write_png,
}


def _ending(path: Path) -> str:
    for ending in _WRITERS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError("has no known output format", f"End the name in one of {', '.join(_WRITERS)}.", path)


def _is_ours(sidecar: Path) -> bool:
    try:
        return bool(json.loads(sidecar.read_bytes())["SoftwareName"] == "varsfusi")
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_output(path: Path, overwrite: bool, inputs: list[Path | None]) -> None:
    """Refuse a name that is unknown or taken, before any work is done."""
    ending = _ending(path)
    refuse_existing(path, overwrite, inputs)
    twins = [path.with_name(path.name[: -len(ending)] + other) for other in (".nii", ".nii.gz")]
    orphan = _is_ours(sidecar_path(path)) and not any(twin.exists() for twin in twins if ".nii" in ending)
    refuse_existing(sidecar_path(path), overwrite or orphan)


def write_output(path: Path, series: DopplerSeries, staging: Path) -> None:
    """Both files are made in `staging` and moved last, so the images never stand beside another's sidecar."""
    ending = _ending(path)
    _WRITERS[ending](staging / f"images{ending}", series)
    write_json(staging / "sidecar", series.metadata)
    if ending not in (".h5", ".hdf5"):  # which hold theirs
        path.unlink(missing_ok=True)
        (staging / "sidecar").replace(sidecar_path(path))
    (staging / f"images{ending}").replace(path)
