"""The Urban lab's MATLAB files: a struct with `Data` (depth, lateral, plane, time), or PyfUS's `I` and `md`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import Arranged
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.formats import named_arrays
from varsfusi.io.grid import grid_affine
from varsfusi.io.raw import LazyArray, whole
from varsfusi.io.series import PlainSeries
from varsfusi.io.timing import Timing
from varsfusi.io.variables import Variables, lookup, under

_PAIRS = {"DV": "z", "LR": "x", "AP": "y"}
_MICROMETRES_FROM = 5.0  # no fUSI voxel is 5 mm wide, and none is 5 micrometres


def _images_name(file: DataFile) -> str | None:
    """The name of the images, if the file has this layout."""
    variables = file.variables
    wanted = file.options.variable
    names = [name for name in ("scanfus.Data", "anatomic.Data") if name in variables]
    if "I" in variables and any(name.startswith("md.") for name in variables):
        names.append("I")
    return next((name for name in names if wanted is None or under(name, wanted)), None)


@dataclass
class _Unfolded:
    """PyfUS keeps a volume's planes side by side, as (depth, lateral x plane, time)."""

    flat: LazyArray
    volume: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.volume, *self.flat.shape[2:])

    @property
    def dtype(self) -> np.dtype:
        return self.flat.dtype

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        values = self.flat[(slice(None), slice(None), *index[3:])]
        return values.reshape(*self.volume, *values.shape[2:], order="F")[index[:3]]


def _series(variables: Variables, name: str, path: Path) -> PlainSeries:
    data = variables[name]
    prefix = "md." if name == "I" else name.removesuffix("Data")
    fields = {key: value for key, value in variables.items() if key.startswith(prefix)}
    direction = (
        str(whole(fields[f"{prefix}Direction"])[0]).upper() if f"{prefix}Direction" in fields else "DV.LR.AP"
    )
    pairs = direction.removesuffix(".TM").split(".")
    letters = "".join(_PAIRS.get(pair) or _PAIRS.get(pair[::-1], "?") for pair in pairs)
    if sorted(letters) != ["x", "y", "z"]:
        raise InputError(f"has the Direction {direction!r}", "Expected three pairs, such as DV.LR.AP.")
    stored = letters + "t"
    assumptions = []
    size = lookup(fields, "imageSize", "size", limit=4)
    if size is not None and len(size) >= 3 and len(data.shape) in (2, 3) and size[2] > 1:
        volume = tuple(int(count) for count in size[:3])
        if data.shape[:2] == (volume[0], volume[1] * volume[2]):
            data = _Unfolded(data, volume)
        elif data.shape != volume:
            raise InputError(f"has {name} of shape {data.shape}, which its size {volume} does not explain")
    if (
        len(data.shape) == 3
        and not name.startswith("anatomic")
        and (size is None or len(size) < 3 or size[2] == 1)
    ):
        stored = letters[:2] + "t"
        if size is None:
            assumptions.append("The third axis is time: the data are one plane.")
    if not 2 <= len(data.shape) <= 4:
        raise InputError(f"expected {name} as (depth, lateral, plane, time), found shape {data.shape}")
    arranged = Arranged(data, dict(zip(stored, range(len(data.shape)), strict=False)))
    kept = "zyx" if len(arranged.image_shape) == 3 else "zx"
    flips = [
        1 + kept.index(letter)
        for letter, pair in zip(letters, pairs, strict=True)
        if pair not in _PAIRS and letter in kept
    ]

    affine = None
    voxel = lookup(fields, "VoxelSize", limit=3)
    if voxel is not None and len(voxel) == 3 and (voxel > 0).all():
        micrometres = voxel.max() > _MICROMETRES_FROM
        sized = "zyx" if name == "I" else letters  # PyfUS has DV, AP, LR, however its axes are stored
        affine = grid_affine(
            tuple(voxel[sized.index(letter)] / (1000 if micrometres else 1) for letter in "zyx")
        )
        assumptions.append(
            f"The voxel size is in {'micrometres' if micrometres else 'millimetres'}, judging by its values."
        )
    return PlainSeries(
        lambda images: np.flip(arranged.read(images), tuple(flips)),
        (arranged.sizes["t"], *arranged.image_shape),
        affine=affine,
        format="PyfUS" if name == "I" else "Urban lab MATLAB",
        path=path,
        details={"variable": name, "direction": direction},
        assumptions=assumptions,
    )


FORMAT: Format = Format(
    lambda file: file.options.axes is None and _images_name(file) is not None,
    named_arrays.read_iq,
    lambda file: (_series(file.variables, str(_images_name(file)), file.path), Timing()),
)
