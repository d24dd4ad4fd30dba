"""The settings of `varsfusi analyze`, and their YAML file. Each field's help is what the app and the docs show."""

import os
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from varsfusi.errors import InputError, at_least, blame, choose
from varsfusi.io.atomic import check_format_version, relative_path, write_text
from varsfusi.io.made_by import MADE_BY
from varsfusi.io.text import read_mapping
from varsfusi.schema import checked
from varsfusi.signals.haemodynamics import PUBLISHED
from varsfusi.signals.motion import CORRECTIONS

FORMAT_VERSION = 1


def _key(default: Any, help: str, *choices: str, least: float | None = None, path: bool = False) -> Any:
    notes = {"help": help, "choices": choices, "least": least, "path": path}
    if isinstance(default, list | dict):
        return field(default_factory=default.copy, metadata=notes)
    return field(default=default, metadata=notes)


@dataclass
class _Section:
    def __post_init__(self) -> None:
        prefix = f"{type(self).__name__.lower()}."
        for item in fields(self):
            if item.metadata["choices"]:
                choose(prefix + item.name, getattr(self, item.name), *item.metadata["choices"])
            if item.metadata["least"] is not None:
                at_least(self, prefix, item.metadata["least"], item.name)


@dataclass
class Runs(_Section):
    select: dict[str, str] = _key({}, "Only runs with these parts in their name, such as task: visual.")
    image_period_s: float | None = _key(
        None, "Seconds from one image to the next. It wins over the files' timing.", least=1e-4
    )
    baseline_s: float = _key(4.0, "A trial's time before its event; at least three images.", least=0)
    after_s: float = _key(8.0, "A trial's time after its event's end.", least=0)


@dataclass
class Motion(_Section):
    correction: str = _key(
        "none", "Undo the brain's shift and turn; nonrigid also its bending.", *CORRECTIONS
    )
    confounds: bool = _key(False, "Remove what follows the shifts, the turns and the frame displacement.")
    scrub_mm: float | None = _key(
        None, "Leave out an image that moved further from the one before.", least=1e-6
    )


@dataclass
class Mask(_Section):
    brain: str = _key(
        "none",
        "auto finds the brain; beside reads each run's *_desc-brain_mask.nii.gz.",
        "none",
        "auto",
        "beside",
    )
    file: str | None = _key(None, "One mask for all runs, in place of that.", path=True)


@dataclass
class Quality(_Section):
    reject: bool = _key(
        True, "Leave out failed trials, bursts and other planes. Trials are reported either way."
    )
    burst_ratio: float = _key(2.0, "A voxel bursts at this many times its usual power.", least=1)
    burst_share: float = _key(0.5, "A trial fails if this share of the voxels burst.", least=0)
    min_tsnr: float | None = _key(
        None,
        "A trial fails below this ratio of its baseline's mean to its deviation. "
        "Empty is 5, or three quarters of the run's median if that is less.",
        least=0,
    )
    min_cnr: float | None = _key(
        None, "A trial fails below this rise in the best voxels. That selects trials by their outcome."
    )
    cnr_share: float = _key(0.05, "The share of voxels that count as the best.", least=0)
    common_correlation: float = _key(
        0.7, "Two tiles of the image move together above this correlation.", least=0
    )
    common_share: float = _key(
        0.9, "A trial fails if this share of all pairs of tiles move together.", least=0
    )
    subblocks: int = _key(10, "The number of those tiles along each axis; at most 16.", least=2)


@dataclass
class Denoise(_Section):
    components: int = _key(0, "Leading principal components to remove. That can invent a decrease.", least=0)
    keep_task: bool = _key(True, "Keep a component that carries the task. There is a warning either way.")
    compcor: int = _key(0, "Components to remove that are found in voxels of noise (CompCor).", least=0)
    compcor_voxels: str = _key(
        "auto",
        "Those outside the mask, or the most variable 5%. auto is outside if there is a mask.",
        "auto",
        "outside",
        "variable",
    )


@dataclass
class Glm(_Section):
    response: str = _key(
        "auto",
        "The response's shape. auto is a gamma whose peak is fitted to each run; gamma peaks at 1.5 s.",
        "auto",
        "gamma",
        "boxcar",
        *PUBLISHED,
    )
    peak_s: float | None = _key(None, "Fix the peak of auto or gamma at this time; at most 8.", least=0.1)
    noise: str = _key(
        "spectrum", "The noise model. ar1 and ols overstate t where noise is slow.", "spectrum", "ar1", "ols"
    )
    drift_s: float = _key(128.0, "Drift that is slower than this period is removed; 0 keeps it.", least=0)
    confounds: list[str] = _key([], "Columns to remove, of each run's *_desc-confounds_timeseries.tsv.")
    smoothing_mm: float = _key(0.0, "Standard deviation of a Gaussian filter.", least=0)
    contrasts: dict[str, str] = _key({}, "Sums of conditions by a name of yours, such as more: a - b.")
    f_tests: dict[str, str] = _key({}, "Several contrasts tested at once, such as any: a, b.")
    regressors: list[str] = _key([], "Columns of the confounds table to map, such as running speed.")
    modulators: list[str] = _key(
        [], "Columns of the events that scale each trial; the map is CONDITION_by_COLUMN."
    )
    fir_bin_s: float | None = _key(
        None, "Also estimate each response's shape, in bins this long.", least=1e-3
    )
    trial_maps: bool = _key(False, "Also write each trial's own effect.")

    @property
    def fits_peak(self) -> bool:
        return self.response == "auto" and self.peak_s is None


@dataclass
class Registration(_Section):
    kind: str = _key("rigid", "How each run is aligned to the template.", "rigid", "affine", "none")
    template: str | None = _key(
        None, "A power Doppler image. By default it is made from the runs.", path=True
    )
    through_anatomy: bool = _key(
        False, "Align each run to its session's scan in angio/, and those to the template."
    )
    iterations: int = _key(10, "The most rounds of aligning and averaging.", least=1)
    transforms: dict[str, str] = _key(
        {}, "Transform files to use in place of the fit, by the start of a run's name.", path=True
    )


@dataclass
class Atlas(_Section):
    labels: str | None = _key(None, "A label image. By default the study's atlas/*_dseg.nii.gz.", path=True)
    names: str | None = _key(
        None, "A table with index and name. By default beside the labels, as .tsv.", path=True
    )
    reference: str | None = _key(None, "An image on the labels' grid to register to.", path=True)
    brainglobe: str | None = _key(None, "The name of a BrainGlobe atlas, in place of those three.")
    brainglobe_dir: str | None = _key(
        None, "Where BrainGlobe keeps its atlases, if not in its own place.", path=True
    )
    kind: str = _key("affine", "How the template is aligned to the reference.", "rigid", "affine", "none")
    transform: str | None = _key(None, "A transform file to use in place of that fit.", path=True)
    merge_into: list[str] = _key([], "Parent structures that each take in all the regions below them.")
    merge_levels: int = _key(0, "Merge every other region into its parent, this many levels up.", least=0)
    hemispheres: bool = _key(False, "Split each region into left and right, at the atlas's middle.")
    left_side: str = _key("left", "The side of our pictures on which the animal's left is.", "left", "right")
    midline_mm: float | None = _key(None, "How far right of the atlas's middle its midline lies.")
    tiles: bool = _key(
        False, "Without an atlas, draw the 16 tiles that stand in for its regions on the maps."
    )


@dataclass
class Connectivity(_Section):
    low_hz: float = _key(0.01, "The band-pass filter's lower edge.", least=0)
    high_hz: float = _key(0.2, "Its upper edge.", least=1e-4)
    seeds: list[str] = _key([], "Regions whose correlation with every voxel is mapped.")


@dataclass
class Group(_Section):
    test: str = _key(
        "one_sample",
        "A one-sample test always runs. two_sample or paired adds a comparison.",
        "one_sample",
        "two_sample",
        "paired",
    )
    by: str = _key("condition", "What is compared: condition, task, ses, or a column of participants.tsv.")
    compare: list[str] = _key(
        [], "The two values to compare, first minus second. Needed if there are more than two."
    )
    correction: str = _key(
        "fdr",
        "For testing many voxels. All but fdr and none are family-wise.",
        "fdr",
        "bonferroni",
        "permutation",
        "cluster",
        "none",
    )
    alpha: float = _key(0.05, "The level of significance.", least=1e-12)
    permutations: int = _key(2000, "How many the corrections permutation and cluster draw.", least=20)
    cluster_p: float = _key(0.001, "The uncorrected p below which voxels form clusters.", least=1e-12)


@dataclass
class Pipeline:
    runs: Runs = field(default_factory=Runs)
    motion: Motion = field(default_factory=Motion)
    mask: Mask = field(default_factory=Mask)
    quality: Quality = field(default_factory=Quality)
    denoise: Denoise = field(default_factory=Denoise)
    glm: Glm = field(default_factory=Glm)
    registration: Registration = field(default_factory=Registration)
    atlas: Atlas = field(default_factory=Atlas)
    connectivity: Connectivity = field(default_factory=Connectivity)
    group: Group = field(default_factory=Group)

    def __post_init__(self) -> None:
        shares = {
            f"quality.{name}": getattr(self.quality, name)
            for name in ("burst_share", "cnr_share", "common_share")
        }
        shares |= {
            "quality.common_correlation": self.quality.common_correlation,
            "group.alpha": self.group.alpha,
            "group.cluster_p": self.group.cluster_p,
        }
        for name, value in shares.items():
            if value > 1:
                raise InputError(
                    f"expected {name} of at most 1, found {value}", "It is a fraction: 0.5 is 50 percent."
                )
        self._check_combinations()
        components = max(self.denoise.components, self.denoise.compcor)
        if self.quality.subblocks > 16 or self.group.permutations > 100_000 or components > 100:
            raise InputError("expected at most 16 subblocks, 100 components and 100,000 permutations")
        if len(set(self.group.compare)) != len(self.group.compare) or len(self.group.compare) not in (0, 2):
            raise InputError(f"expected two different values in group.compare, found {self.group.compare}")

    def _check_combinations(self) -> None:
        if self.connectivity.low_hz >= self.connectivity.high_hz:
            raise InputError("expected connectivity.low_hz below connectivity.high_hz", "Both are in hertz.")
        if (peak_s := self.glm.peak_s) and (peak_s > 8 or self.glm.response not in ("auto", "gamma")):
            raise InputError(
                "expected glm.peak_s of at most 8, with glm.response auto or gamma", "Leave it out."
            )
        if twice := set(self.glm.regressors) & set(self.glm.confounds):
            raise InputError(
                f"{twice.pop()!r} is in both glm.regressors and glm.confounds", "Keep it in one."
            )
        if twice := set(self.glm.contrasts) & set(self.glm.f_tests):
            raise InputError(f"{twice.pop()!r} names both a contrast and an F test", "Rename one.")

    def with_paths(self, change: Callable[[str], str]) -> "Pipeline":
        """A copy in which every path has passed through `change`."""
        copy = deepcopy(self)
        for section in vars(copy).values():
            for name in (item.name for item in fields(section) if item.metadata["path"]):
                if isinstance(value := getattr(section, name), dict):
                    setattr(section, name, {key: change(path) for key, path in value.items()})
                elif value:
                    setattr(section, name, change(value))
        return copy


PipelineLike = Pipeline | Mapping[str, Any] | str | os.PathLike[str]
"""Settings, their sections as dictionaries, their file, or the name of a template."""

TEMPLATES: dict[str, dict[str, Any]] = {
    "default": {},
    "ofusa": {
        "quality": {"min_tsnr": 5.0, "min_cnr": 0.2},
        "denoise": {"components": 2, "keep_task": False},
        "glm": {"response": "boxcar", "noise": "ols", "drift_s": 0},
    },
    "aligned": {"registration": {"kind": "none"}, "atlas": {"kind": "none"}},
}


def _lowered(content: dict[str, Any]) -> dict[str, Any]:
    lowered = {str(key).strip().lower(): value for key, value in content.items()}
    if len(lowered) < len(content):
        raise InputError("has two keys that differ only in letter case", "Keep one.")
    return lowered


def _plain(value: Any) -> Any:
    """OmegaConf would read `${...}` as a reference."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return os.fspath(value).replace("${", r"\${") if isinstance(value, str | os.PathLike) else value


def _joined(value: Any) -> Any:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _section_keys(name: str, content: Any, defaults: _Section) -> dict[str, Any]:
    """The keys that a section sets, in the forms that its fields expect."""
    if not isinstance(content or {}, dict):
        raise InputError(f"expected lines of `key: value` under {name}", "Indent them.")
    known = {item.name: item for item in fields(defaults)}
    keys = {}
    for key, value in _lowered(content or {}).items():
        if value is None:
            continue
        choose(f"key of {name}", key, *known)
        usual = getattr(defaults, key)
        if isinstance(usual, list) and isinstance(value, str | tuple):
            value = [value] if isinstance(value, str) else list(value)
        if isinstance(usual, list | dict) and not isinstance(value, type(usual)):
            kind = "list" if isinstance(usual, list) else "mapping"
            raise InputError(f"expected a {kind} for {name}.{key}, found {value!r}")
        if isinstance(usual, dict):  # an F test's contrasts may be a list, and a name may look like a number
            value = {str(name): _joined(item) for name, item in value.items()}
        keys[key] = str(value).lower() if known[key].metadata["choices"] else value
    return keys


def pipeline_from(content: dict[str, Any], base: Path = Path()) -> Pipeline:
    """Checked settings. Keys may be left out or empty, and paths count from `base`."""
    content = _lowered(content)
    defaults = Pipeline()
    given = {}
    check_format_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for name, section in content.items():
        choose("section", name, *vars(defaults))
        given[name] = _section_keys(name, section, getattr(defaults, name))
    pipeline = checked(Pipeline, OmegaConf.create(), [], _plain(given))
    return pipeline.with_paths(lambda path: os.path.normpath((base / Path(path).expanduser()).absolute()))


def read_pipeline(source: str | os.PathLike[str]) -> Pipeline:
    """A file, or the name of one of the TEMPLATES."""
    if str(source) in TEMPLATES:
        return pipeline_from(TEMPLATES[str(source)])
    with blame(source):
        if not (content := read_mapping(Path(source))):
            raise InputError("is empty", "Leave out --pipeline for the defaults.")
        return pipeline_from(content, Path(source).parent)


def as_pipeline(pipeline: PipelineLike | None) -> Pipeline:
    """Settings that the caller may change without touching what was given."""
    if isinstance(pipeline, Pipeline):
        return deepcopy(pipeline)
    return (
        pipeline_from(dict(pipeline))
        if isinstance(pipeline, Mapping)
        else read_pipeline(pipeline or "default")
    )


def pipeline_paths(pipeline: Pipeline) -> list[str]:
    """Every file or folder that it names."""
    paths = []

    def note(path: str) -> str:
        paths.append(path)
        return path

    pipeline.with_paths(note)
    return paths


def pipeline_text(pipeline: Pipeline) -> str:
    content = {"format_version": FORMAT_VERSION, **asdict(pipeline)}
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True)


def write_pipeline(path: Path, pipeline: Pipeline) -> None:
    """Its paths count from the file's folder, so that the two can move together."""
    portable = pipeline.with_paths(lambda named: relative_path(Path(named), path.parent))
    write_text(path, f"# Written by {MADE_BY}\n{pipeline_text(portable)}")
