"""Transforms between images, their file, and resampling. A plane is a volume that is one voxel thick."""

import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from varsfusi.errors import InputError, blame, choose
from varsfusi.io.atomic import check_format_version, write_json
from varsfusi.io.formats.iconeus_bps import is_brain_position, read_brain_position
from varsfusi.io.grid import ORIGIN_KEY, Grid, to_lab_in
from varsfusi.io.made_by import VERSION_ENTRY, VERSION_KEY
from varsfusi.io.open import open_image
from varsfusi.io.text import read_mapping

FORMAT_VERSION = 2
"""In version 1, and in a file without one, triples follow the axes as the images store them. In 2, the upright ones."""
_SHEARED = np.triu_indices(3, 1)

Triple = tuple[float, ...]


class Image(NamedTuple):
    """Values to resample. Their geometry is a `Grid`'s."""

    values: np.ndarray
    """(z, x) or (z, y, x)."""
    pixel_size_mm: tuple[float, ...] | None = None
    """Per axis, if it is known. It may be lent by another image, and then differs from the grid's."""
    grid: Grid | None = None
    """The grid of an image from a file. It is upright, and so are the values."""
    to_lab: np.ndarray | None = None
    """4 x 4, from the grid's world to the scanner's laboratory frame, if the file says where the probe was."""
    has_origin: bool = True
    """False if the file says that its affine gives only the size of the voxels."""

    @classmethod
    def on(cls, grid: Grid, values: np.ndarray) -> "Image":
        return cls(values, grid.pixel_size_mm, grid)

    @property
    def is_placed(self) -> bool:
        return self.grid is not None and self.grid.is_placed

    def meets(self, grid: Grid | None) -> bool:
        return self.grid is not None and grid is not None and self.grid.meets(grid)

    def adopting(self, grid: Grid | None) -> "Image":
        """An image that does not say where it lies was made on `grid`'s file, if it has that file's shape."""
        if grid is None or not grid.is_placed or self.is_placed or self.meets(grid):
            return self
        if self.values.shape != grid.as_stored.shape:
            return self
        return Image.on(grid, grid.from_stored(self.values))

    @property
    def volume(self) -> np.ndarray:
        return self.values if self.values.ndim == 3 else self.values[:, None]

    @property
    def spacing_mm(self) -> np.ndarray:
        """(z, y, x). A plane is given its lateral size as thickness."""
        size = self.pixel_size_mm
        if size is not None and len(size) == 2:
            size = (size[0], size[1], size[1])
        return Grid.of_size(self.volume.shape, size).axis_spacing_mm

    @property
    def axis_spacing_mm(self) -> np.ndarray:
        """One for each axis of `values`."""
        return self.spacing_mm if self.values.ndim == 3 else self.spacing_mm[[0, 2]]

    @property
    def to_mm(self) -> np.ndarray:
        """4 x 4, from (z, y, x) indices to millimetres from the image's centre."""
        matrix = np.diag([*self.spacing_mm, 1])
        matrix[:3, 3] = -self.spacing_mm * (np.array(self.volume.shape) - 1) / 2
        return matrix


@dataclass(frozen=True)
class Transform:
    """Moves an image onto another: shear, scale and rotate it about its centre, then shift it.

    Every triple is along (z, y, x): depth, elevation, lateral. The centres coincide before the shift.
    """

    shift_mm: Triple = (0.0, 0.0, 0.0)
    rotation_deg: Triple = (0.0, 0.0, 0.0)
    """A rotation vector. About y, which is within a plane, positive is clockwise on a picture."""
    scale: Triple = (1.0, 1.0, 1.0)
    shear: Triple = (0.0, 0.0, 0.0)

    @classmethod
    def in_plane(cls, depth_mm: float = 0.0, lateral_mm: float = 0.0, degrees: float = 0.0) -> "Transform":
        return cls((depth_mm, 0.0, lateral_mm), (0.0, degrees, 0.0))

    @property
    def matrix(self) -> np.ndarray:
        matrix, shear = np.eye(4), np.eye(3)
        shear[_SHEARED] = self.shear
        rotation = Rotation.from_rotvec(self.rotation_deg, degrees=True).as_matrix()
        matrix[:3] = np.column_stack([rotation @ np.diag(self.scale) @ shear, self.shift_mm])
        return matrix

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "Transform":
        rotation, upper = np.linalg.qr(matrix[:3, :3])
        signs = np.sign(np.diag(upper))
        signs[2] *= np.sign(np.linalg.det(rotation * signs))  # a mirror goes to the lateral scale
        rotation = rotation * signs
        upper = signs[:, None] * upper
        parts = (
            matrix[:3, 3],
            Rotation.from_matrix(rotation).as_rotvec(degrees=True),
            np.diag(upper),
            (upper / np.diag(upper)[:, None])[_SHEARED],
        )
        return cls(*(tuple((part.round(9) + 0.0).tolist()) for part in parts))

    @classmethod
    def by_affines(cls, moving: Image, fixed: Image, between: np.ndarray | None = None) -> "Transform | None":
        """What leaves each voxel where its file says that it is. None unless both say so, and they overlap.

        `between` leads from the world of `moving` to that of `fixed`, if they have two.
        """
        if moving.grid is None or fixed.grid is None or not moving.meets(fixed.grid):
            return None
        assert moving.grid.affine is not None
        between = np.eye(4) if between is None else between
        moved = Grid(moving.grid.shape, between @ moving.grid.affine)
        if not (moved.share_inside(fixed.grid) or fixed.grid.share_inside(moved)):
            return None
        matrix = np.linalg.inv(fixed.grid.frame) @ between @ moving.grid.frame
        if moving.values.ndim == fixed.values.ndim == 2:  # they are one plane
            matrix[1], matrix[:, 1] = np.eye(4)[1], np.eye(4)[1]
        return cls.from_matrix(matrix.round(6))  # headers hold single precision

    def inverse(self) -> "Transform":
        return self.from_matrix(np.linalg.inv(self.matrix))

    def then(self, other: "Transform") -> "Transform":
        return self.from_matrix(other.matrix @ self.matrix)

    def apply(self, moving: Image, onto: Image, labels: bool = False, fill: float = np.nan) -> np.ndarray:
        """`moving` on the grid of `onto`: linear and `fill` outside, or for `labels` nearest and 0 outside."""
        indices = (np.linalg.inv(self.matrix @ moving.to_mm) @ onto.to_mm).round(9)
        grid = {"matrix": indices, "output_shape": onto.volume.shape}
        if labels:
            values = ndimage.affine_transform(moving.volume, order=0, mode="grid-constant", **grid)
            return values.reshape(onto.values.shape)
        known = np.isfinite(moving.volume)
        inside = ndimage.affine_transform(known.view(np.uint8), order=0, mode="grid-constant", **grid)
        values, weights = (
            ndimage.affine_transform(part, output=np.float32, order=1, mode="nearest", **grid)
            for part in (np.where(known, moving.volume, 0).astype(np.float32), known.view(np.uint8))
        )
        return np.where(inside, values / np.maximum(weights, 1e-6), np.float32(fill)).reshape(
            onto.values.shape
        )


def _turns(*images: Image | None) -> list[np.ndarray]:
    return [
        np.eye(4) if image is None or image.grid is None else image.grid.turn_from_stored for image in images
    ]


def write_transform(
    path: Path, transform: Transform, moving: Image | None = None, fixed: Image | None = None
) -> None:
    """Write it as JSON.

    For images that are stored upright both format versions mean the same, and the first is written.
    """
    turned = any(not np.array_equal(turn, np.eye(4)) for turn in _turns(moving, fixed))
    write_json(
        path, {"format_version": FORMAT_VERSION if turned else 1, **VERSION_ENTRY, **asdict(transform)}
    )


def _triple(key: str, value: Any) -> Triple:
    try:
        numbers = np.array(value, float).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    short = {
        ("shift_mm", 2): lambda z, x: (z, 0.0, x),
        ("scale", 2): lambda z, x: (z, 1.0, x),
        ("scale", 1): lambda factor: (factor,) * 3,
        ("rotation_deg", 1): lambda angle: (0.0, angle, 0.0),
    }.get((key, len(numbers)))
    numbers = short(*numbers) if short else numbers  # type: ignore[operator]
    if len(numbers) != 3 or not np.isfinite(numbers).all() or (key == "scale" and 0 in numbers):
        raise InputError(
            f"has {value!r} for {key}", "Give three numbers, along depth, elevation and lateral."
        )
    return tuple(numbers)


def transform_from(content: dict[str, Any]) -> Transform:
    """Keys may be left out; for a plane, one angle and a shift [z, x] will do."""
    content = {key.lower(): value for key, value in content.items()}
    check_format_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    content.pop(VERSION_KEY, None)
    for key in content:
        choose("key", key, *asdict(Transform()))
    return Transform(**{key: _triple(key, value) for key, value in content.items()})


def _to_atlas(path: Path, moving: Image | None, atlas: Image | None) -> Transform:
    """By an Iconeus brain position. The atlas's world is taken for the brain's frame."""
    position = read_brain_position(path)
    if moving is None or atlas is None:
        raise InputError(
            "leads to an atlas, and a transform between two sessions is needed",
            "Make one with `varsfusi register`.",
            path,
        )
    to_brain = position.to_brain_mm(moving.to_lab)
    if not (atlas.is_placed and atlas.has_origin):
        raise InputError(
            "leads to the brain's frame, and the atlas has no affine that says where it lies in that",
            "Give the atlas's own NIfTI file, whose affine leads to that frame, or fit the transform.",
            path,
        )
    if atlas.to_lab is not None and not np.allclose(
        position.lab_to_brain_mm @ atlas.to_lab, np.eye(4), atol=1e-6
    ):
        raise InputError(
            "leads to an atlas, and the image to move onto is a scan in a frame of its own",
            "Move onto an atlas's reference, or fit the transform.",
            path,
        )
    if (transform := Transform.by_affines(moving, atlas, to_brain)) is None:
        raise InputError(
            f"puts the images outside the atlas. {' '.join(position.assumptions)}",
            "Check that the file is of this session, and that the atlas is in that frame; or fit the transform.",
            path,
        )
    return transform


def check_transform(path: Path) -> None:
    """Refuse a faulty file before the images that it is for are there."""
    (read_brain_position if is_brain_position(path) else read_transform)(path)


def read_transform(path: Path, moving: Image | None = None, fixed: Image | None = None) -> Transform:
    """JSON or YAML. With the images that it is for, it is given along their upright axes.

    An Iconeus `.bps` needs them: a scan, and an atlas.
    """
    if is_brain_position(path):
        return _to_atlas(path, moving, fixed)
    with blame(path):
        if not (content := read_mapping(path)):
            raise InputError("is empty", "Give shift_mm, rotation_deg or scale.")
        transform = transform_from(content)
    version = next((str(value) for key, value in content.items() if key.lower() == "format_version"), "1")
    first, second = _turns(moving, fixed)
    if version != "1" or (np.array_equal(first, np.eye(4)) and np.array_equal(second, np.eye(4))):
        return transform
    return Transform.from_matrix(second @ transform.matrix @ first.T)


def read_image(source: Path | nibabel.Nifti1Image, dtype: type = np.float32) -> Image:
    """Upright. Labels need a wider `dtype`, since float32 cannot hold those of some atlases."""
    series = open_image(source).upright()
    values = series[0] if dtype is np.float32 else series.reader(slice(0, 1))[0].astype(dtype)
    with blame(series.path):
        to_lab = to_lab_in(series.metadata)
    has_origin = series.metadata.get(ORIGIN_KEY) is not False
    return Image(np.nan_to_num(values), series.pixel_size_mm, series.grid, to_lab, has_origin)


def without_rounding_error(values: np.ndarray) -> np.ndarray:
    """Resampling leaves a mask's background at 1e-16 or so, which would count as inside."""
    if values.dtype.kind != "f":
        return values
    tolerance = 1e-6 * min(1.0, float(np.abs(values).max()))
    return np.where(np.abs(values - values.round()) < tolerance, values.round(), values)


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Labels that were scaled to fit an integer type come back a little off. Any other values stay as they are."""
    values = without_rounding_error(values)
    found = np.unique(values)
    rounded = found.round()
    scaled = np.abs(found - rounded).max() < 0.2 and len(np.unique(rounded)) == len(found) and rounded.any()
    return values.round() if scaled else values


def labels_on(labels: Image, grid: Grid, path: Path) -> np.ndarray:
    """The values of a mask or label image at each voxel of `grid`; 0 where it does not reach."""
    labels = labels.adopting(grid)
    onto = Image.on(grid, np.zeros(grid.shape, bool))
    if (transform := Transform.by_affines(labels, onto)) is not None:
        return transform.apply(labels, onto, labels=True)
    stored = labels.values if labels.grid is None else labels.grid.to_stored(labels.values)
    if stored.shape != grid.as_stored.shape:
        place = ", and their affines put them in different places" if labels.meets(grid) else ""
        raise InputError(
            f"has the shape {stored.shape}, and the images {grid.as_stored.shape}{place}",
            "Draw it on them.",
            path,
        )
    if not labels.meets(grid):
        return grid.from_stored(stored)
    warnings.warn(
        f"{path.name} lies outside the images by its affine, and is laid over them as it is.", stacklevel=1
    )
    return labels.values if labels.values.shape == grid.shape else grid.from_stored(stored)


def sharing_sizes(first: Image, second: Image) -> tuple[Image, Image]:
    """An image whose pixel size is unknown is taken to have the other's."""
    size = first.pixel_size_mm or second.pixel_size_mm
    return first._replace(pixel_size_mm=size), second._replace(pixel_size_mm=second.pixel_size_mm or size)


def read_pair(moving: Path, fixed: Path) -> tuple[Image, Image]:
    first, second = read_image(moving), read_image(fixed)
    return sharing_sizes(first.adopting(second.grid), second.adopting(first.grid))
