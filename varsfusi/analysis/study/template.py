"""The study's common space, and each run's transform into it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform

_SETTLED_VOXELS = 0.1


class Placement(NamedTuple):
    transform: Transform
    origin: str
    """`fitted`, `given`, `anchor`, `none`, or `failed`, which keeps the run out of the group's results."""
    similarity: float = np.nan


def _place(image: Image, template: Image, affine: bool) -> Placement:
    transform, similarity = register(image, template, affine)
    trusted = similarity >= TRUSTED_SIMILARITY
    return Placement(transform if trusted else Transform(), "fitted" if trusted else "failed", similarity)


def place_through(image: Image, scan: Image, of_scan: Placement) -> Placement:
    """A run in the template, by way of its session's anatomical scan. The poorer of the two fits speaks for both."""
    to_scan = _place(image, scan, affine=False)
    similarity = float(np.nanmin([to_scan.similarity, of_scan.similarity]))
    if "failed" in (to_scan.origin, of_scan.origin):
        return Placement(Transform(), "failed", similarity)
    return Placement(to_scan.transform.then(of_scan.transform), "fitted", similarity)


class _Average:
    """The geometric mean of images on one grid, to which each can be added and from which it can be taken again."""

    def __init__(self, grid: Image) -> None:
        self.grid = grid
        self.sums = np.zeros((2, *grid.values.shape))

    def add(self, image: Image, transform: Transform, weight: int = 1) -> None:
        size = np.abs(image.values)
        moved = transform.apply(image._replace(values=size / (size.mean() or 1)), self.grid, fill=0)
        self.sums += weight * np.stack([np.log(np.where(moved > 0, moved, 1)), moved > 0])

    @property
    def image(self) -> Image:
        total, count = self.sums
        return self.grid._replace(values=(np.exp(total / count.clip(1)) * (count > 0.5)).astype(np.float32))


def displacement_voxels(first: Transform, second: Transform, image: Image) -> float:
    """The furthest apart that the two put any corner of `image`."""
    ends = [(0, size - 1) for size in image.volume.shape]
    corners = image.to_mm @ np.array([*np.meshgrid(*ends), np.ones((2, 2, 2))]).reshape(4, -1)
    return float(
        np.linalg.norm(((first.matrix - second.matrix) @ corners)[:3].T / image.spacing_mm, axis=1).max()
    )


def anchor_of(images: Mapping[str, Image]) -> str:
    """The run whose grid a study's own template has: the first volume, or else the first plane."""
    return max(images, key=lambda name: images[name].values.ndim)


def _by_affines(image: Image, template: Image) -> Placement:
    return Placement(Transform.by_affines(image, template) or Transform(), "none")


def sound_anchor_first(images: dict[str, Image], given: Mapping[str, Transform]) -> dict[str, Image]:
    """The same images. If the first matches none of the next ones while those match each other, it goes last.

    Otherwise one bad run would keep all others out. Given transforms were made for the first, and keep it.
    """
    first = anchor_of(images)
    others = [name for name in images if name != first][:3]

    def match(one: str, other: str) -> bool:
        return register(images[one], images[other]).similarity >= TRUSTED_SIMILARITY

    if (
        given
        or len(others) < 2
        or any(match(name, first) for name in others)
        or not match(others[1], others[0])
    ):
        return images
    return {name: images[name] for name in sorted(images, key=lambda name: name == first)}


def build_template(
    images: Mapping[str, Image],
    given: Mapping[str, Transform],
    kind: str = "rigid",
    iterations: int = 10,
    template: Image | None = None,
) -> tuple[Image, dict[str, Placement]]:
    """Align `images` to `template`, or in rounds to the average of the others, until they rest.

    The anchor stays in place, so the space does not drift, and a transform made for one result holds for the next.
    """
    placed = {name: Placement(given[name], "given") for name in images if name in given}
    if template is not None or kind == "none":
        for name in (name for name in images if name not in placed):
            if template is None or kind == "none":
                placed[name] = _by_affines(images[name], template or images[anchor_of(images)])
            else:
                placed[name] = _place(images[name], template, kind == "affine")
    if template is not None:
        return template, placed
    placed.setdefault(anchor_of(images), Placement(Transform(), "anchor"))
    average = _Average(images[anchor_of(images)])
    free = [name for name in images if name not in placed]
    for name, placement in placed.items():
        average.add(images[name], placement.transform)
    for _ in range(iterations):
        moves = [0.0]
        for name in free:
            earlier = placed.get(name)
            if earlier and earlier.origin == "fitted":
                average.add(images[name], earlier.transform, -1)
            placed[name] = now = _place(images[name], average.image, kind == "affine")
            if now.origin == "fitted":
                average.add(images[name], now.transform)
            moves.append(
                displacement_voxels(now.transform, earlier.transform, images[name]) if earlier else np.inf
            )
        if max(moves) < _SETTLED_VOXELS or len(images) < 3:
            break
    return average.image, placed
