"""The shape of an experiment overlay."""

from dataclasses import dataclass, field, replace
from typing import Any

from omegaconf import OmegaConf

from varsfusi.errors import InputError, at_least, choose
from varsfusi.schema import checked
from varsfusi.simulation.tasks import design


@dataclass
class Case:
    """One comparison: these methods, on these blocks and frames."""

    data: str = "multimice"
    """A choice of the group `data`."""
    methods: list[str] = field(default_factory=list)
    """The methods to compare, if not the experiment's."""
    sampling: str = "reduced_time"
    """A choice of the group `sampling`."""
    frames: int | None = None
    """Frames that are scored, if not the sampling's. Training always takes the sampling's."""
    stride: int | None = None
    """The stride of those frames, if not the sampling's."""
    interpolate: bool = False
    """Resample the frames for networks of a fixed length."""
    weights: str = "pretrained"
    """`pretrained` on MultiMice, then `tuned` on this data's first blocks, or from `scratch` on those."""
    recordings: str = "all"
    """`tuned` scores later blocks of the recording that was tuned on, and `unseen` the other recordings."""
    steps: int | None = None
    """Steps of fine-tuning, if not the data set's. 0 scores the pretrained weights."""
    blocks: int | None = None
    """Blocks to fine-tune on, if not the data set's."""
    vary: dict[str, list[int]] = field(default_factory=dict)
    """One of `frames`, `steps`, `blocks` and `tissue_db`, with the values to run."""
    conditioning: str | None = None
    """The conditioning of the networks that are trained, if not the run's."""
    tissue_db: int | None = None
    """Train and score on the stand-in with tissue this far above a typical vessel, whatever the roots."""
    seeds: int = 1
    """Trainings of each network, with seeds that count up from `seed`."""
    seed: int | None = None
    """The seed of training, if not the run's."""
    task: str = "saccade"
    """The task to simulate. This and the keys below are for decoding."""
    response: float = 0.1
    """The simulated response: the fraction by which blood volume changes."""
    animals: int = 4
    """Simulated animals."""
    trials: int = 80
    """Trials of each simulated animal."""
    pixels: int = 64
    """The side of the simulated images."""
    window_s: float = 3.0
    """The decoder sees the images of this much time, and at least the latest."""
    select_voxels: bool = False
    """Decode from the voxels that differ by class in the training trials."""
    before_blocks: int = 1
    """Blocks before its event that belong to a trial, as its baseline."""
    after_blocks: int = 0
    """Blocks after its event's end that belong to a trial."""

    @property
    def chance(self) -> float:
        return 1 / len(design(self.task).conditions)

    def __post_init__(self) -> None:
        choose("weights of a case", self.weights, "pretrained", "tuned", "scratch")
        choose("recordings of a case", self.recordings, "all", "tuned", "unseen")
        at_least(self, "", 1, "animals", "pixels", "seeds", "before_blocks")
        at_least(self, "", 0, "window_s", "after_blocks")
        at_least(self, "", 3 / self.chance, "trials")
        for key in self.vary:
            choose("key to vary", key, "frames", "steps", "blocks", "tissue_db")
        if len(self.vary) > 1:
            raise InputError(f"a case varies one key, found {', '.join(self.vary)}")

    def points(self, limits: dict[str, int | None]) -> list["Case"]:
        """A case for each varied value. Values above the scale's `limits` fall on the limit."""
        for key, values in self.vary.items():
            reached: list[Any] = sorted({min(value, limits.get(key) or value) for value in values})
            return [replace(self, **{key: value}) for value in reached]
        return [self]


@dataclass
class Experiment:
    title: str = ""
    """Its heading in the report."""
    kind: str = "imaging"
    """What it measures: `imaging`, `timing` or `decoding`."""
    methods: list[str] = field(default_factory=list)
    """Choices of the group `model`, or bundled weights, to compare."""
    common: dict[str, Any] = field(default_factory=dict)
    """Keys that all cases share."""
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each case's own keys, by its name."""

    def __post_init__(self) -> None:
        choose("kind of experiment", self.kind, "imaging", "timing", "decoding")

    def checked_cases(self, only: list[str] | None, extra: list[str]) -> dict[str, Case]:
        cases = {}
        for name, changes in self.cases.items():
            keys = {"methods": self.methods} | self.common | changes
            keys["methods"] = list(dict.fromkeys([*(only or keys["methods"]), *extra]))
            cases[name] = checked(Case, OmegaConf.create(keys), keys)
        return cases


@dataclass
class Benchmark:
    """The keys of conf/benchmark.yaml that are not passed on to the runs."""

    experiments: dict[str, Experiment] = field(default_factory=dict)
    roots: dict[str, str | None] = field(default_factory=dict)
    events: dict[str, str | None] = field(default_factory=dict)
    block_periods_s: dict[str, float | None] = field(default_factory=dict)
    methods: list[str] | None = None
    extra_methods: list[str] = field(default_factory=list)
    output_dir: str | None = None
    weights_dir: str | None = None
    cache_dir: str | None = None
    report: bool = True
    overwrite: bool = False
    overrides: list[str] = field(default_factory=list)
    """In a saved config: what was passed on to the runs."""
