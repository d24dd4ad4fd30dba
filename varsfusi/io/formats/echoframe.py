"""EchoFrame and Effusive `.dat` files, with their scan parameters beside them."""

import math
import struct
from pathlib import Path

import numpy as np

from varsfusi.errors import BadBlockError, InputError, blame
from varsfusi.io.blocks import MAX_BLOCKS
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats.matlab import read_matlab
from varsfusi.io.raw import RawArray, cut_short, whole
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.io.variables import grid

_HEADER = struct.Struct("<5Q")


def _recognises(file: DataFile) -> bool:
    version, header_bytes, *_ = _HEADER.unpack(file.start[: _HEADER.size].ljust(_HEADER.size, b"\0"))
    return version < 16 and _HEADER.size <= header_bytes < 1 << 20


def _parameter_file(path: Path) -> Path:
    beside = {item.name.casefold(): item for item in path.parent.iterdir()}
    for name in (f"{path.stem}_seq.mat", "ScanParameters.mat"):
        if name.casefold() in beside:
            return beside[name.casefold()]
    raise InputError(
        "is an EchoFrame file without its scan parameters",
        f"Put ScanParameters.mat or {path.stem}_seq.mat beside it.",
    )


def _parameters(path: Path) -> tuple[tuple[int, int, int], Acquisition]:
    """A block's shape on disk (repeats, nx, nz), and the acquisition."""
    variables = read_matlab(path)

    def get(*names: str) -> np.ndarray | None:
        found = [
            variables[name] for name in names if name in variables and math.prod(variables[name].shape) < 1e6
        ]
        return np.asarray(whole(found[0]), dtype=float).ravel(order="F") if found else None

    def need(*names: str) -> np.ndarray:
        if (values := get(*names)) is None or not len(values) or not np.isfinite(values).all():
            raise InputError(f"lacks a usable {names[0]}", "Use the parameter file that the scanner wrote.")
        return values

    def scalar(name: str) -> float | None:
        return None if (values := get(name)) is None else float(values[0])

    z_mm, x_mm = (need(f"ReconSpec.{letter}Axis", f"ReconSpec.{letter}_axis") for letter in "zx")
    if scalar("ReconSpec.cropBF"):
        z0, z1, x0, x1 = np.resize(need("ReconSpec.croppingROI"), 4).astype(int)
        z_mm = z_mm[z0 - 1 : z1]
        x_mm = x_mm[x0 - 1 : x1]
    shot_us = scalar("ReceiveSpec.transmitReceiveTimeMus")
    angles = get("TransmitSpec.steerX")
    acquisition = Acquisition(
        frame_rate_hz=1e6 / (shot_us * len(angles)) if shot_us and angles is not None else None,
        center_frequency_hz=scalar("ProbeSpec.Fc"),
        sound_speed_m_s=scalar("ReconSpec.c0"),
        **grid(z_mm, x_mm),
    )
    return (int(need("ReceiveSpec.nRepeats")[0]), len(x_mm), len(z_mm)), acquisition


def _read(path: Path) -> Recording:
    size = path.stat().st_size
    if size < _HEADER.size:
        raise cut_short(path, _HEADER.size, size)
    with path.open("rb") as file:
        version, header_bytes, blocks, elements, padding = _HEADER.unpack(file.read(_HEADER.size))
    if version > 1:
        raise InputError(
            f"has EchoFrame version {version}, and versions 0 and 1 are read", "Export it as HDF5."
        )
    with blame(parameters := _parameter_file(path)):
        shape, acquisition = _parameters(parameters)
    if elements != math.prod(shape):
        raise InputError(
            f"its header gives {elements} values per block, and {parameters.name} gives {shape}",
            "Check that the two files belong together.",
        )
    step = 8 * elements + padding
    held = min(blocks, max(0, size - header_bytes + padding) // max(1, step))
    cut = cut_short(path, header_bytes + blocks * step, size)
    if blocks and (held == 0 or blocks > MAX_BLOCKS):
        raise cut

    def read(index: int, frames: slice) -> np.ndarray:
        return RawArray.in_file(path, header_bytes + index * step, shape, np.complex64)[(frames,)].swapaxes(
            1, 2
        )

    return Recording(
        read,
        blocks,
        (shape[0], shape[2], shape[1]),
        acquisition,
        format="EchoFrame",
        path=path,
        details={"parameters": parameters.name},
        faults=dict.fromkeys(range(held, blocks), BadBlockError(cut.cause, cut.remedy, path)),
    )


FORMAT: Format = Format(_recognises, lambda file: _read(file.path), iq_suffixes=(".dat", ".bin"))
