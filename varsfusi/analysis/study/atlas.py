"""Named regions: from a label image, from BrainGlobe, or else plain tiles."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from varsfusi.analysis.pipeline import Atlas
from varsfusi.analysis.study.template import Placement
from varsfusi.errors import InputError, blame, first_few, import_extra
from varsfusi.io.bids import stem
from varsfusi.io.tables import MISSING, Table, column_key, read_table
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, labels_on, read_image, read_transform, whole_numbers

_INDEX_KEYS = ("index", "id", "label", "value")
_NAME_KEYS = ("name", "acronym", "abbreviation", "region", "label")
_PARENT_KEYS = ("parent", "parent_index", "parent_id", "parent_structure_id", "parent_name")
_MAX_REGIONS = 5000
_TILES = 4


def tile_names() -> list[str]:
    return [f"row {row + 1}, column {column + 1}" for row in range(_TILES) for column in range(_TILES)]


def hemisphere_names(names: list[str]) -> list[str]:
    return [f"{name} {side}" for name in names for side in ("left", "right")]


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
        named = [names.get(int(value), f"region {int(value)}") if value else None for value in found]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(filter(None, named)), 1)}
        lookup = np.array([numbers.get(name or "", 0) for name in named], np.int16)
        values = np.stack([lookup[np.searchsorted(found, row)] for row in labels.values])
        return cls(labels._replace(values=values), list(numbers), reference)

    def adopting(self, template: Image) -> "Regions":
        """Plain arrays of the template's shape were drawn on it, as its file is stored."""
        reference = None if self.reference is None else self.reference.adopting(template.grid)
        return Regions(self.labels.adopting(template.grid), self.names, reference)

    def by_hemisphere(self, sides: tuple[str, str], midline_mm: float) -> "Regions":
        """Each region as two. `sides` name the halves at low and high lateral indices; the line is in neither."""
        width = self.labels.values.shape[-1]
        offsets_mm = (np.arange(width) - (width - 1) / 2) * self.labels.spacing_mm[-1] - midline_mm
        is_right = (offsets_mm > 0) == (sides[1] == "right")
        is_counted = (self.labels.values > 0) & (np.abs(offsets_mm) > 1e-6)
        values = np.where(is_counted, 2 * self.labels.values - 1 + is_right, 0).astype(np.int16)
        return Regions(self.labels._replace(values=values), hemisphere_names(self.names), self.reference)

    @classmethod
    def tiles(cls, template: Image) -> "Regions":
        z, x = np.indices(template.values.shape)[[0, -1]]
        labels = 1 + _TILES * (_TILES * z // len(z)) + _TILES * x // x.shape[-1]
        return cls.of(template._replace(values=labels), dict(enumerate(tile_names(), 1)), None)


def merged_names(names: dict[int, str], parents: dict[int, int], settings: Atlas) -> dict[int, str]:
    """For each label, the name of the structure that it is merged into."""
    if not (settings.merge_into or settings.merge_levels):
        return names
    if not parents:
        raise InputError(
            "the atlas does not say which structure is part of which", "Add a column `parent` to its names."
        )
    for wanted in settings.merge_into:
        if wanted not in names.values():
            similar = difflib.get_close_matches(wanted, list(names.values())) or list(names.values())
            raise InputError(f"the atlas has no structure {wanted!r}", f"It has {first_few(similar)}.")
    merged = {}
    for label in names:
        lineage = [label]
        while (parent := parents.get(lineage[-1])) in names:
            if parent in lineage:
                raise InputError(
                    f"the structure {names[label]!r} is among its own parents", "Mend the column `parent`."
                )
            lineage.append(parent)
        chosen = [names[member] for member in lineage if names[member] in settings.merge_into]
        merged[label] = chosen[0] if chosen else names[lineage[min(settings.merge_levels, len(lineage) - 1)]]
    return merged


def _read_parents(table: Table, names: dict[int, str], index: int) -> dict[int, int]:
    """A parent is given by its index or by its name. One that has no row gets a negative index in `names`."""
    column = next((table.column_keys.index(key) for key in _PARENT_KEYS if key in table.column_keys), None)
    if column is None:
        return {}
    known = {name: label for label, name in names.items()}
    parents = {}
    for label, text in zip(table.numbers(index), table.texts(column), strict=True):
        if re.fullmatch(r"-?\d+([.,]\d*)?([eE]\+?\d{1,2})?", text) and text not in known:
            parents[int(label)] = round(float(text.replace(",", ".")))
        elif text.casefold() not in MISSING:
            parents[int(label)] = known.setdefault(text, -2 - len(known))
            names[known[text]] = text
    return parents


def read_names(path: Path, settings: Atlas | None = None) -> dict[int, str]:
    """By label, after the merging that the settings ask for."""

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
    names = {int(number): text for number, text in zip(numbers, table.texts(name), strict=True) if text}
    if settings is None or not (settings.merge_into or settings.merge_levels):
        return names
    with blame(path):
        return merged_names(names, _read_parents(table, names, index), settings)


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
    labels = read_image(labels_path, float)
    reference = None
    labels = labels._replace(values=whole_numbers(labels.values))
    if reference_path is not None:
        assert labels.grid is not None
        reference = labels._replace(values=labels_on(read_image(reference_path), labels.grid, reference_path))
    known = read_names(names, settings) if names else merged_names({}, {}, settings)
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
    names = {int(item["id"]): str(item["acronym"]) for item in atlas.structures_list}
    lineages = [item["structure_id_path"] for item in atlas.structures_list]
    parents = {int(lineage[-1]): int(lineage[-2]) for lineage in lineages if len(lineage) > 1}
    return Regions.of(labels, merged_names(names, parents, settings), reference)


def load_regions(settings: Atlas, root: Path) -> Regions | None:
    if settings.brainglobe and settings.labels:
        raise InputError("two atlases are given", "Keep atlas.labels or atlas.brainglobe.")
    found = [Path(settings.labels)] if settings.labels else sorted(root.glob("atlas/*_dseg.nii*"))
    if settings.tiles and (found or settings.brainglobe):
        raise InputError("atlas.tiles is set, and there is an atlas in their place", "Leave out atlas.tiles.")
    if settings.brainglobe:
        return _from_brainglobe(settings)
    if len(found) > 1:
        raise InputError("holds several atlases", "Choose one with atlas.labels or --atlas.", root / "atlas")
    if not found and (settings.hemispheres or settings.merge_into or settings.merge_levels):
        raise InputError("there is no atlas to split or merge", "Set atlas.labels or atlas.brainglobe.")
    return _from_files(settings, found[0]) if found else None


def with_sides(regions: Regions, to_atlas: Transform, settings: Atlas) -> Regions:
    """Split, if the settings say so. An atlas is symmetric, so a half is named by where it lands on our pictures."""
    if not settings.hemispheres:
        return regions
    is_mirrored = to_atlas.matrix[2, 2] < 0
    sides = ("left", "right") if (settings.left_side == "left") != is_mirrored else ("right", "left")
    return regions.by_hemisphere(sides, settings.midline_mm or 0.0)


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
