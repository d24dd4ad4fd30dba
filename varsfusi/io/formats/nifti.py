"""NIfTI with a fUSI-BIDS sidecar. Its axes are (lateral, depth, elevation, time)."""

import gzip
import json
import math
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import atomic_write
from varsfusi.io.axes import Arranged, ReadOptions, place_axes
from varsfusi.io.bids import read_sidecars, timing_sidecar
from varsfusi.io.carrying import as_json
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.grid import Grid, as_nifti_axes
from varsfusi.io.made_by import MADE_BY
from varsfusi.io.raw import cut_short
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing

_UNITS = {"meter": 1e3, "micron": 1e-3, "msec": 1e-3, "usec": 1e-6}
_MAX_DEFLATE_RATIO = 1100
_LONGEST_NIFTI1_AXIS = (1 << 15) - 1
_EXTENSION_MARK = b"varsfusi "


class Intent(NamedTuple):
    """What the values mean, as nibabel's `set_intent` takes it."""

    code: str
    parameters: tuple[float, ...] = ()
    name: str = ""


def _load(path: Path) -> tuple[Any, Any]:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    try:  # by content: nibabel would choose by the extension, and in lower case only
        stream = gzip.open(path) if packed else nullcontext(path.open("rb"))  # noqa: SIM115
        with stream as file:
            version = nibabel.Nifti2Image if b"n+2" in file.read(8) else nibabel.Nifti1Image
            file.seek(0)
            header = version.header_class.from_fileobj(file)
            file.close()
        expected = (
            header.get_data_offset() + math.prod(header.get_data_shape()) * header.get_data_dtype().itemsize
        )
    except Exception as error:  # nibabel and gzip have many errors for bad bytes
        raise InputError(
            f"is not a whole NIfTI file ({error})", "Copy the file again from its source."
        ) from error
    if expected > (size := path.stat().st_size) * (_MAX_DEFLATE_RATIO if packed else 1):
        raise cut_short(path, expected, size)
    # A compressed stream stays open, so that reading on does not unpack it from the start again.
    source = gzip.open(path) if packed else str(path)  # noqa: SIM115
    return header, nibabel.arrayproxy.ArrayProxy(source, header, mmap=False)


def _header_timing(header: Any, count: int) -> Timing:
    unit = header.get_xyzt_units()[1]
    if header["dim"][0] < 4 or unit == "unknown" or not (step := float(header["pixdim"][4])) > 0:
        return Timing()
    factor = _UNITS.get(unit, 1.0)
    step = float(f"{step:.7g}") * factor
    note = f"No sidecar gives the timing: images are {step:g} s apart, as the header says."
    return replace(Timing.even(count, step, float(header["toffset"]) * factor), notes=[note])


def _affine_mm(header: Any) -> np.ndarray:
    if header["sform_code"] or header["qform_code"]:
        affine = header.get_best_affine()
    else:  # it has no orientation, and nibabel would make up a mirrored one
        affine = np.diag([*(abs(float(size)) or 1.0 for size in header["pixdim"][1:4]), 1.0])
    affine[:3] *= _UNITS.get(header.get_xyzt_units()[0], 1.0)
    return affine


def _recognises(file: DataFile) -> bool:
    is_gzip = file.start[:3] == b"\x1f\x8b\x08" and file.suffix != ".bin"
    return is_gzip or file.start[344:348] == b"n+1\0" or file.start[4:8] == b"n+2\0"


def _read(file: DataFile) -> Opened:
    return nifti_series(*_load(file.path), file.options, read_sidecars(file.path), file.path)


def embed_sidecar(image: nibabel.Nifti1Image, sidecar: dict[str, Any]) -> None:
    """As an extension of the header, which nilearn copies and nibabel saves."""
    content = json.dumps({"images": image.shape[3], "sidecar": sidecar}, default=as_json)
    image.header.extensions.append(
        nibabel.nifti1.Nifti1Extension("comment", _EXTENSION_MARK + content.encode())
    )


def _embedded_sidecar(header: Any, count: int) -> dict[str, Any]:
    contents = [extension.get_content() for extension in header.extensions if extension.get_code() == 6]
    ours = next((content for content in contents if content.startswith(_EXTENSION_MARK)), None)
    if ours is None:
        return {}
    try:
        embedded = json.loads(ours.removeprefix(_EXTENSION_MARK).rstrip(b"\0"))
        sidecar, stated_count = dict(embedded["sidecar"]), embedded["images"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"has a damaged header extension ({error})", "Copy the file again from its source."
        ) from error
    if stated_count == count:
        return sidecar
    if count > 1:
        warnings.warn(
            f"The image has {count} volumes, and had {stated_count} when to_nifti made it. Which they are is unknown, "
            "so their times, events and confounds are not restored. Cut a series with select or between.",
            stacklevel=1,
        )
    return {key: sidecar[key] for key in ("Simulated", "VoxelSizeKnown") if key in sidecar}


def nifti_series(
    header: Any, data: Any, options: ReadOptions, metadata: dict[str, Any], path: Path | None
) -> Opened:
    """From nibabel's header, and its array or proxy."""
    if data.dtype.kind not in "fiu":
        raise InputError(f"expected real images, found {data.dtype.name}", "Give a power Doppler series.")
    default = {"x": 0, "z": 1, "y": 2, "t": 3}
    if options.axes is None and (len(data.shape) < 2 or math.prod(data.shape[4:]) > 1):
        raise InputError(f"expected 2 to 4 axes, found shape {data.shape}", "Save each pose as its own file.")
    positions = {letter: axis for letter, axis in default.items() if axis < len(data.shape)}
    arranged = Arranged(data, place_axes(data.shape, options.axes, {}, True) if options.axes else positions)
    count = arranged.sizes["t"]
    embedded = _embedded_sidecar(header, count)
    if {"RepetitionTime", "VolumeTiming"} & set(metadata):  # the sidecar's timing wins as a whole
        embedded = timing_sidecar(embedded, Timing())
    metadata = embedded | metadata
    series = PlainSeries(
        arranged.read,
        (count, *arranged.image_shape),
        affine=None if metadata.get("VoxelSizeKnown") is False or options.axes else _affine_mm(header),
        format="NIfTI",
        path=path,
        metadata=metadata,
        details={"axes": arranged.described},
    )
    return series, _header_timing(header, count)


def _gzipped(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Measured values repeat only in runs of zeros. Looking for nothing else is three times as fast."""
    packer = zlib.compressobj(1, wbits=16 + zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    yield from map(packer.compress, parts)
    yield packer.flush()


def write_nifti(
    path: Path,
    images: Iterable[np.ndarray],
    shape: tuple[int, ...],
    affine: np.ndarray | Grid | None,
    period_s: float | None = None,
    series: bool = True,
    intent: Intent | None = None,
    dtype: type = np.float32,
) -> None:
    """Write `shape[0]` images (z, x) or (z, y, x), one at a time. Without `series` there is no time axis.

    With a grid for `affine`, they are written in the layout of the file that it came from.
    """
    if isinstance(affine, Grid):
        grid = affine
        images = map(grid.to_stored, images)
        shape = (shape[0], *grid.as_stored.shape)
        affine = grid.as_stored.affine
    sizes = (shape[-1], shape[1], shape[2] if len(shape) == 4 else 1, shape[0])[: 4 if series else 3]
    header = (nibabel.Nifti1Header if max(sizes) <= _LONGEST_NIFTI1_AXIS else nibabel.Nifti2Header)()
    header.set_data_shape(sizes)
    header.set_data_dtype(dtype)
    header["descrip"] = MADE_BY
    if intent is not None:
        header.set_intent(*intent)
    for setter in (header.set_qform, header.set_sform):
        setter(np.eye(4) if affine is None else affine, code="scanner")
    header.set_xyzt_units(None if affine is None else "mm", "sec" if period_s else None)
    header["pixdim"][4] = period_s or 0
    header.set_data_offset(header.single_vox_offset)
    planes = (image if image.ndim == 2 else image.swapaxes(0, 1) for image in images)
    values = (plane.astype(dtype, copy=False).tobytes() for plane in planes)
    parts = chain([header.binaryblock + bytes(4)], values)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        file.writelines(_gzipped(parts) if path.name.lower().endswith(".gz") else parts)


def nifti_image(values: np.ndarray, grid: Grid) -> nibabel.Nifti1Image:
    """One image of `grid`, or several along a first axis, laid out as the file that the grid came from."""
    stored = grid.as_stored
    turned = as_nifti_axes(grid.to_stored(values), len(stored.shape))
    data = np.moveaxis(turned, 0, -1) if turned.ndim == 4 else turned
    version = nibabel.Nifti1Image if max(data.shape) <= _LONGEST_NIFTI1_AXIS else nibabel.Nifti2Image
    image = version(data, np.eye(4) if stored.affine is None else stored.affine)
    image.header.set_xyzt_units(None if stored.affine is None else "mm")
    image.header["descrip"] = MADE_BY
    return image


def write_map(path: Path, image: np.ndarray, affine: np.ndarray | Grid | None) -> None:
    """One image, as a 3-D file."""
    write_nifti(path, [image], (1, *image.shape), affine, series=False)


FORMAT: Format = Format(_recognises, read_series=_read)
