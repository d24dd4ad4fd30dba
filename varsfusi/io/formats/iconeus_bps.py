"""Iconeus' `.bps`: where the brain lay in the laboratory during one session, as one 4 x 4 matrix."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from varsfusi.errors import InputError, NoIqError, blame
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.grid import TO_LAB_KEY, to_lab_in
from varsfusi.io.hdf5 import open_hdf5, small
from varsfusi.io.raw import cut_short
from varsfusi.io.series import AnySeries

logger = logging.getLogger(__name__)

_MATRIX_OFFSET = 12
_FILE_BYTES = 140
_UNITS_MM = {"metres": 1e3, "millimetres": 1.0, "micrometres": 1e-3}
_SIZE_RATIO = 1.5  # the most by which a brain is larger or smaller than its atlas
_MAX_STRETCH = 1e3


@dataclass(frozen=True, eq=False)
class BrainPosition:
    brain_to_lab: np.ndarray
    """As stored: from the brain's frame, whose unit the file does not state, to the laboratory's in metres."""
    path: Path

    @property
    def _scale_mm(self) -> float:
        """How long a unit of the brain's frame is in the laboratory."""
        return 1e3 * float(np.cbrt(abs(np.linalg.det(self.brain_to_lab[:3, :3]))))

    @property
    def _unit(self) -> tuple[str, float]:
        """In words, and in millimetres: the usual one that leaves the brain about its size."""
        for name, unit_mm in _UNITS_MM.items():
            if 1 / _SIZE_RATIO < self._scale_mm / unit_mm < _SIZE_RATIO:
                return name, unit_mm
        return f"units of {self._scale_mm:.4g} mm", self._scale_mm

    @property
    def lab_to_brain_mm(self) -> np.ndarray:
        """4 x 4, with millimetres on both sides."""
        unit_mm = self._unit[1]
        from_mm = np.diag([1e-3, 1e-3, 1e-3, 1])
        return np.diag([unit_mm, unit_mm, unit_mm, 1]) @ np.linalg.inv(self.brain_to_lab) @ from_mm

    @property
    def assumptions(self) -> list[str]:
        return [
            f"{self.path.name} does not state the unit of the brain's frame. It is taken to be in {self._unit[0]}, "
            f"since one unit is {self._scale_mm:.4g} mm in the laboratory.",
            "An atlas's affine leads to that frame, with the same origin and axes, in millimetres.",
        ]

    @property
    def facts(self) -> dict[str, Any]:
        """What `varsfusi info` prints, by name."""
        rows = ("  ".join(f"{value:z.6g}" for value in row) for row in self.brain_to_lab)
        return {
            "path": self.path,
            "format": "Iconeus",
            "content": "the brain's position, which is the transform to an atlas",
            "brain to lab, m": "; ".join(rows),
        }

    def to_brain_mm(self, to_lab: np.ndarray | None) -> np.ndarray:
        """From an image's world to the brain's frame, given the image's own matrix to the laboratory."""
        if to_lab is None:
            raise InputError(
                "places the laboratory in the brain, and the images do not say where the probe was in the laboratory",
                "Use it on an Iconeus .scan, or a series made from one. Register other images to such a scan.",
                self.path,
            )
        for text in self.assumptions:
            logger.info("Assumed: %s", text)
        return self.lab_to_brain_mm @ to_lab


def _recognises(file: DataFile) -> bool:
    return file.start.startswith(b"bps_") or "BrainToLab" in file.hdf5_marks


def is_brain_position(path: Path) -> bool:
    """By its ending too, so that a damaged one is refused as what it is."""
    if path.suffix.lower() == ".bps":
        return True
    if not path.is_file() or not path.stat().st_size:
        return False
    with blame(path):
        file = DataFile(path)
        return _recognises(file) and "Data" not in file.hdf5_marks


def _stored_matrix(file: DataFile) -> np.ndarray:
    if file.path.is_dir() or not _recognises(file):
        raise InputError("is not an Iconeus brain position", "Give the .bps file that the scanner wrote.")
    if file.container == "HDF5":
        with open_hdf5(file.path) as content:
            return small(content["BrainToLab"]).astype(float).reshape(4, 4)
    if len(file.start) < _FILE_BYTES:
        raise cut_short(file.path, _FILE_BYTES, len(file.start))
    return np.frombuffer(file.start[_MATRIX_OFFSET:_FILE_BYTES], "<f8").reshape(4, 4)


def _is_affine(matrix: np.ndarray) -> bool:
    if not (np.abs(matrix) < 1e6).all() or not np.allclose(matrix[3], [0, 0, 0, 1], rtol=0, atol=1e-9):
        return False
    longest, _, shortest = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    return bool(shortest > max(1e-12, longest / _MAX_STRETCH))


def read_brain_position(path: str | os.PathLike[str]) -> BrainPosition:
    """A `.bps` file, binary or HDF5."""
    path = Path(path).expanduser()
    with blame(path):
        if not _is_affine(matrix := _stored_matrix(DataFile(path))):
            raise InputError(
                "its matrix is no transform that can be inverted", "Copy the file again from its source."
            )
    return BrainPosition(matrix, path)


def in_brain_frame(series: AnySeries, path: str | os.PathLike[str]) -> AnySeries:
    """The same voxels, with an affine that says where they are in the brain. Nothing is resampled."""
    position = read_brain_position(path)
    with blame(series.path):
        to_lab = None if series.affine is None else to_lab_in(series.metadata)
    to_brain = position.to_brain_mm(to_lab)
    stored = series.stored_grid
    return replace(
        series,
        affine=to_brain @ series.affine,
        stored_grid=None if stored is None else replace(stored, affine=to_brain @ stored.affine),
        metadata=series.metadata
        | {TO_LAB_KEY: np.linalg.inv(position.lab_to_brain_mm).tolist(), "BrainPosition": position.path.name},
        assumptions=[*series.assumptions, *position.assumptions],
    )


def _refuse(file: DataFile) -> NoReturn:
    if file.start.startswith(b"bri_"):
        raise NoIqError("holds Iconeus regions as meshes, which are not read", "Give a label image.")
    raise NoIqError(
        "is an Iconeus brain position, and holds no images",
        "Give it to `place` or `register` as --transform.",
    )


FORMAT: Format = Format(lambda file: _recognises(file) or file.start.startswith(b"bri_"), _refuse, _refuse)
