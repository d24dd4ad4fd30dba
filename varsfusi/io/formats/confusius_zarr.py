"""ConfUSIus's Zarr stores, of IQ or of power Doppler."""

from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError, RealValuesError
from varsfusi.io.axes import GENERIC, Arranged, ReadOptions, array_recording, place_axes
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.grid import grid_affine
from varsfusi.io.recording import Acquisition, Recording
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing
from varsfusi.io.variables import ascending, grid, listing, most_axes

# ConfUSIus calls depth y (0.7) or j (0.8), and elevation z or k.
LETTERS = {"time": "t", "z": "y", "y": "z", "x": "x", "k": "y", "j": "z", "i": "x"}
UNITS = {"m": 1e3, "mm": 1.0, "um": 1e-3, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_FEWEST_FRAMES = 8
REVERSED_AXES = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])
"""Turns their matrix into our affine, and back."""


def _recognises(file: DataFile) -> bool:
    return any((file.path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def affine_from_confusius(voxel_to_world: Any, indices: list[np.ndarray | None]) -> np.ndarray:
    """Our affine, from their matrix over (k, j, i) and the `indices` that each of those axes has kept."""
    to_indices = np.eye(4)
    for axis, values in enumerate(indices):
        if values is not None and len(values):
            to_indices[axis, 3] = values[0]
            to_indices[axis, axis] = np.diff(values[:2]).sum() or 1
    return (np.array(voxel_to_world, float).reshape(4, 4) @ to_indices)[REVERSED_AXES]


def onsets_from_confusius(times_s: np.ndarray, attributes: dict[Any, Any]) -> tuple[np.ndarray, float | None]:
    """Each image's start and their duration, from times that may mark its centre or its end."""
    if not isinstance(duration := attributes.get("volume_acquisition_duration"), int | float):
        return times_s, None
    duration_s = duration * UNITS.get(str(attributes.get("units")), 1.0)
    share = {"center": 0.5, "end": 1}.get(str(attributes.get("volume_acquisition_reference")), 0)
    return times_s - share * duration_s, duration_s


class _Store:
    """One array of a store, with its named axes and their coordinates."""

    def __init__(self, path: Path, options: ReadOptions, complex_valued: bool) -> None:
        import zarr

        try:
            root = zarr.open(store=zarr.storage.LocalStore(path, read_only=True), mode="r")
            self.arrays: dict[str, Any] = (
                {"array": root} if isinstance(root, zarr.Array) else dict(root.arrays())
            )
        except Exception as error:  # zarr passes on whatever its JSON and codecs raise
            raise InputError(
                f"is a damaged Zarr store ({error})", "Copy it again from its source."
            ) from error
        kinds = "c" if complex_valued else "fiu"
        fitting = {n: a for n, a in self.arrays.items() if a.dtype.kind in kinds and a.ndim > 1}
        found = most_axes(
            {name: array for name, array in fitting.items() if options.variable in (None, name)}
        )
        if len(found) != 1:
            kind = "complex IQ" if complex_valued else "real images"
            error_type = RealValuesError if complex_valued and not found else InputError
            raise error_type(
                f"expected one array of {kind}, found {listing(self.arrays)}", "Name it with --variable."
            )
        self.array: Any
        ((self.name, self.array),) = found.items()
        if "pickle" in str(self.array.metadata.to_dict()).lower().replace(
            str(self.array.attrs.asdict()).lower(), ""
        ):
            raise InputError("holds pickled objects, which are never opened", "Save a plain array.")
        self.attributes = root.attrs.asdict() | self.array.attrs.asdict()
        names = getattr(self.array.metadata, "dimension_names", None) or self.attributes.get(
            "_ARRAY_DIMENSIONS", ()
        )
        self.dimensions = {LETTERS[name]: name for name in names if name in LETTERS}
        named = "".join(self.dimensions) if len(self.dimensions) == self.array.ndim else None
        self.axes = options.axes or named

    def coordinates(self, letter: str) -> np.ndarray | None:
        """In millimetres or seconds."""
        array = self.arrays.get(self.dimensions.get(letter, ""))
        if array is None or array.ndim != 1 or array.dtype.kind not in "fiu" or array.size > 1 << 28:
            return None
        return np.asarray(array[:], dtype=float) * UNITS.get(str(array.attrs.get("units")), 1.0)

    def number(self, name: str) -> float | None:
        value = self.attributes.get(name)
        return float(value) if isinstance(value, int | float) and 0 < value < np.inf else None

    def axes_mm(self, volume: bool) -> list[np.ndarray | None]:
        """Along each image axis, coordinates that rise or fall as the world's do."""
        letters = "zyx" if volume else "zx"
        axes = [self.coordinates(letter) for letter in letters]
        if "voxel_to_world" not in self.attributes:
            return axes
        signs = np.diag(np.array(self.attributes["voxel_to_world"], dtype=float).reshape(4, 4))
        return [
            signs["yzx".index(letter)] * (np.arange(2.0) if axis is None else axis)
            for letter, axis in zip(letters, axes, strict=True)
        ]

    def affine(self) -> np.ndarray | None:
        """With its directions and any rotation, if the store has a matrix."""
        if "voxel_to_world" not in self.attributes:
            return None
        return affine_from_confusius(self.attributes["voxel_to_world"], [*map(self.coordinates, "yzx")])

    def geometry(self, volume: bool) -> dict[str, Any]:
        letters = "zyx" if volume else "zx"
        if "voxel_to_world" not in self.attributes:
            indexed = self.dimensions.get("x") == "i"
            return {} if indexed else grid(*map(self.coordinates, letters))
        matrix = np.array(self.attributes["voxel_to_world"], dtype=float).reshape(4, 4)  # over (k, j, i)
        first = [0.0 if (values := self.coordinates(letter)) is None else values[0] for letter in "yzx"]
        steps = [
            1.0 if (v := self.coordinates(letter)) is None or len(v) < 2 else abs(v[1] - v[0])
            for letter in "yzx"
        ]
        order = ["yzx".index(letter) for letter in letters]
        sizes = np.linalg.norm(matrix[:3, :3], axis=0) * steps
        return {"pixel_size_mm": tuple(sizes[order]), "origin_mm": tuple((matrix @ [*first, 1])[order])}


def _block_frames(times: np.ndarray | None, store: _Store) -> tuple[int | None, str]:
    if times is not None and len(times) > 2:
        steps = np.diff(times)
        gaps = np.flatnonzero(steps > 1.5 * np.median(steps)) + 1
        if len(gaps) and (gaps % gaps[0]).any():
            raise InputError(
                "the gaps in its time axis are uneven, so blocks cannot be told", "Pass --block-frames."
            )
        if len(gaps):
            return int(gaps[0]), "the gaps in time"
    axis = (store.axes or GENERIC.get(store.array.ndim, "t")).find("t")
    chunk = store.array.chunks[axis]
    return (chunk, "the chunk length") if _FEWEST_FRAMES <= chunk < store.array.shape[axis] else (None, "")


def _read_iq(file: DataFile) -> Recording:
    path = file.path
    options = file.options
    store = _Store(path, options, complex_valued=True)
    times = store.coordinates("t")
    frames, reason = (options.block_frames, "") if options.block_frames else _block_frames(times, store)
    recording = array_recording(
        store.array, ReadOptions(axes=store.axes, block_frames=frames), path, "ConfUSIus Zarr"
    )
    read, turned = ascending(recording.reader, store.axes_mm(len(recording.image_shape) == 3))
    recording.assumptions += turned

    def checked(index: int, chosen: slice) -> np.ndarray:
        block = read(index, chosen)
        if (
            not np.nan_to_num(block).reshape(len(block), -1).any(axis=1).all()
        ):  # a lost chunk reads as the fill value
            raise InputError(f"block {index} has empty frames: a chunk is missing", "Copy the store again.")
        return block

    recording.reader = checked
    recording.details["variable"] = store.name
    if reason:
        recording.assumptions.append(
            f"A block has {frames} frames, from {reason}; --block-frames changes that."
        )
    rate = store.number("compound_sampling_frequency")
    clock = store.arrays.get("time")
    timed = times is not None and len(times) > 1 and clock is not None
    # Whole steps without a unit are frame numbers, not seconds.
    if times is not None and timed and 0 < (step := float(np.median(np.diff(times)))) < 1:
        rate = rate or 1 / step
        recording.block_onsets_s = times[:: recording.block_frames].tolist()
    recording.acquisition = Acquisition(
        frame_rate_hz=rate,
        center_frequency_hz=store.number("transmit_frequency"),
        sound_speed_m_s=store.number("beamforming_sound_velocity"),
        **store.geometry(len(recording.image_shape) == 3),
    )
    return recording


def _read_series(file: DataFile) -> Opened:
    store = _Store(path := file.path, file.options, complex_valued=False)
    axes = store.axes if store.axes is None or "t" in store.axes else store.axes + "t"
    positions = place_axes(store.array.shape, axes, {3: "tzx", 4: "tzyx"}, trailing=True)
    arranged = Arranged(store.array, positions)
    times = store.coordinates("t")
    duration = None
    if times is not None:
        times, duration = onsets_from_confusius(times, dict(store.arrays["time"].attrs))
    volume = len(arranged.image_shape) == 3
    reader = arranged.read
    turned = list[str]()
    if (affine := store.affine()) is None:
        geometry = store.geometry(volume)
        reader, turned = ascending(arranged.read, store.axes_mm(volume))
        affine = grid_affine(geometry.get("pixel_size_mm"), geometry.get("origin_mm"))
    series = PlainSeries(
        reader,
        (arranged.sizes["t"], *arranged.image_shape),
        affine=affine,
        format="ConfUSIus Zarr",
        path=path,
        details={"variable": store.name, "axes": arranged.described},
        assumptions=turned,
    )
    return series, Timing(times, duration)


FORMAT: Format = Format(_recognises, _read_iq, _read_series, is_folder=True)
