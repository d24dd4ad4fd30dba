"""Named regions: from a label image, from BrainGlobe, or else plain tiles."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.analysis.pipeline import Atlas
from varsfusi.analysis.study.template import Placement
from varsfusi.errors import InputError, import_extra
from varsfusi.io.bids import stem
from varsfusi.io.tables import column_key, read_table
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, labels_on, read_image, read_transform, whole_numbers

_INDEX_KEYS, _NAME_KEYS = (
    ("index", "id", "label", "value"),
    ("name", "acronym", "abbreviation", "region", "label"),
)
_MAX_REGIONS = 5000
_TILES = 4


@dataclass
class Regions:
    labels: Image
    """0 is outside, and any other value counts from 1 into `names`."""
    names: list[str]
    reference: Image | None = None

    @classmethod
    def of(cls, labels: Image, names: dict[int, str], reference: Image | None) -> "Regions":
        """From any whole numbers. Labels that share a name are one region."""
        found = np.unique(labels.values)
        if len(found) > _MAX_REGIONS or (found != found.round()).any() or not found.any():
            raise InputError(f"expected 1 to {_MAX_REGIONS} whole-numbered labels, found {len(found)} values")
        own = [names.get(int(value), f"region {int(value)}") if value else None for value in found]
        numbers = {name: at for at, name in enumerate(dict.fromkeys(filter(None, own)), 1)}
        lookup = np.array([numbers.get(name or "", 0) for name in own], np.int16)
        values = np.stack([lookup[np.searchsorted(found, row)] for row in labels.values])
        return cls(labels._replace(values=values), list(numbers), reference)

    def adopting(self, template: Image) -> "Regions":
        """Plain arrays of the template's shape were drawn on it, as its file is stored."""
        reference = None if self.reference is None else self.reference.adopting(template.grid)
        return Regions(self.labels.adopting(template.grid), self.names, reference)

    @classmethod
    def tiles(cls, template: Image) -> "Regions":
        z, x = np.indices(template.values.shape)[[0, -1]]
        labels = 1 + _TILES * (_TILES * z // len(z)) + _TILES * x // x.shape[-1]
        names = {at + 1: f"row {at // _TILES + 1}, column {at % _TILES + 1}" for at in range(_TILES**2)}
        return cls.of(template._replace(values=labels), names, None)


def read_names(path: Path) -> dict[int, str]:
    def columns(cells: list[str]) -> tuple[int, int] | None:
        keys = [column_key(cell) for cell in cells]
        index = next((keys.index(key) for key in _INDEX_KEYS if key in keys), None)
        name = next((keys.index(key) for key in _NAME_KEYS if key in keys and keys.index(key) != index), None)
        return None if index is None or name is None else (index, name)

    table = read_table(path, lambda cells: columns(cells) is not None, "index and name")
    index, name = columns(table.header) or (0, 1)
    numbers = table.numbers(index)
    if (numbers != numbers.round()).any() or np.isinf(numbers).any() or len(set(numbers)) < len(numbers):
        raise InputError("expected a different whole number in each row's index", "Mend that column.", path)
    return {int(number): text for number, text in zip(numbers, table.texts(name), strict=True) if text}


def _from_files(settings: Atlas, labels_path: Path) -> Regions:
    def beside(given: str | None, pattern: str) -> Path | None:
        names = (
            pattern.format(stem(labels_path), stem(labels_path).removesuffix("_dseg")) + end
            for end in ("", ".gz")
        )
        return (
            Path(given)
            if given
            else next((path for name in names if (path := labels_path.with_name(name)).exists()), None)
        )

    names, reference_path = beside(settings.names, "{0}.tsv"), beside(settings.reference, "{1}_pwd.nii")
    labels, reference = read_image(labels_path, float), None
    labels = labels._replace(values=whole_numbers(labels.values))
    if reference_path is not None:
        assert labels.grid is not None
        reference = labels._replace(values=labels_on(read_image(reference_path), labels.grid, reference_path))
    known = read_names(names) if names else {}
    try:
        return Regions.of(labels, known, reference)
    except InputError as error:
        raise InputError(error.cause, "Give a label image.", labels_path) from None


def _from_brainglobe(settings: Atlas) -> Regions:
    library = import_extra("brainglobe_atlasapi", "analysis")
    try:
        atlas = library.BrainGlobeAtlas(
            settings.brainglobe, brainglobe_dir=settings.brainglobe_dir, check_latest=False
        )
        arrays = atlas.annotation, atlas.template
    except Exception as error:  # it passes on the errors of its network and file libraries
        raise InputError(
            f"the BrainGlobe atlas {settings.brainglobe!r} cannot be loaded ({error})",
            "Check its name with `brainglobe list`. Its first use needs the internet.",
        ) from error
    # BrainGlobe's axes run front to back, top to bottom and right to left. Ours are those of a coronal plane.
    size_mm = tuple(atlas.resolution[axis] / 1000 for axis in (1, 0, 2))
    labels, reference = (Image(array.swapaxes(0, 1), size_mm) for array in arrays)
    return Regions.of(
        labels, {int(item["id"]): str(item["acronym"]) for item in atlas.structures_list}, reference
    )


def load_regions(settings: Atlas, root: Path) -> Regions | None:
    if settings.brainglobe and settings.labels:
        raise InputError("two atlases are given", "Keep atlas.labels or atlas.brainglobe.")
    if settings.brainglobe:
        return _from_brainglobe(settings)
    found = [Path(settings.labels)] if settings.labels else sorted(root.glob("atlas/*_dseg.nii*"))
    if len(found) > 1:
        raise InputError("holds several atlases", "Choose one with atlas.labels or --atlas.", root / "atlas")
    return _from_files(settings, found[0]) if found else None


def coarsened(reference: Image, template: Image) -> Image:
    """An atlas is often much finer than fUSI, and those voxels would only cost time."""
    sizes = reference.axis_spacing_mm
    steps = np.maximum(1, template.spacing_mm.min() / sizes + 1e-6).astype(int)
    offsets = (np.array(reference.values.shape) - 1) % steps // 2  # the centre stays
    parts = tuple(slice(offset, None, step) for offset, step in zip(offsets, steps, strict=True))
    return Image(reference.values[parts], tuple(sizes * steps))


def place_in_atlas(template: Image, regions: Regions, settings: Atlas) -> Placement:
    """By the vessels if the reference shows them, and else by mutual information, which is marked `unchecked`."""
    if settings.transform:
        return Placement(read_transform(Path(settings.transform), template, regions.labels), "given")
    if regions.reference is None or settings.kind == "none":
        return Placement(Transform.by_affines(template, regions.labels) or Transform(), "none")
    affine = settings.kind == "affine"
    coarse = coarsened(regions.reference, template)
    if (
        not settings.brainglobe
        and (fit := register(template, coarse, affine)).similarity >= TRUSTED_SIMILARITY
    ):
        return Placement(fit.transform, "fitted", fit.similarity)
    return Placement(register(template, coarse, affine, same_modality=False).transform, "unchecked")
