"""The shape of a run's config. Checking against it turns a misspelt key or a wrong type into an error."""

from dataclasses import dataclass, field
from typing import Any

from varsfusi.data.settings import Data, Sampling
from varsfusi.errors import InputError, at_least, choose
from varsfusi.evaluation.settings import Scoring
from varsfusi.models.conditioning import CONDITIONINGS
from varsfusi.schema import added


@dataclass
class Trainer:
    max_steps: int | None = None
    epochs: int = 600
    batch_size: int = 1
    accumulate_grad_batches: int = 1
    gradient_clip: float = 5.0
    schedule: str = "constant"
    val_every: int | None = None
    val_images: int = 64
    accelerator: str = "auto"
    devices: int = 1
    precision: str = "32-true"
    workers: int = 0
    lightning: dict[str, Any] | None = added()
    """Further arguments of Lightning's Trainer."""
    compile: Any = added(False)
    """True, or the arguments of `torch.compile`."""
    extensions: list[list[int]] | None = added()
    """Each step at which the run was made longer, with the length it had until then."""

    def __post_init__(self) -> None:
        counts = ("max_steps", "epochs", "batch_size", "accumulate_grad_batches", "val_every", "val_images")
        at_least(self, "trainer.", 1, *counts, "devices")
        at_least(self, "trainer.", 0, "workers", "gradient_clip")
        choose("trainer.schedule", self.schedule, "constant", "cosine")
        choose("trainer.accelerator", self.accelerator, "auto", "cpu", "gpu", "cuda")
        choose("trainer.precision", self.precision, "32-true", "bf16-mixed", "16-mixed")
        if not isinstance(self.compile, bool | dict):
            raise InputError(
                f"expected trainer.compile as true, false or the arguments of torch.compile, found {self.compile!r}"
            )

    @property
    def samples_per_step(self) -> int:
        return self.batch_size * self.accumulate_grad_batches * self.processes

    @property
    def nodes(self) -> int:
        nodes = (self.lightning or {}).get("num_nodes", 1)
        if not isinstance(nodes, int) or nodes < 1:
            raise InputError(f"expected trainer.num_nodes of at least 1, found {nodes!r}")
        return nodes

    @property
    def processes(self) -> int:
        return self.devices * self.nodes

    @property
    def dry_run_steps(self) -> int:
        """0 unless `fast_dev_run` is set."""
        return int((self.lightning or {}).get("fast_dev_run") or 0)


@dataclass
class Conditioning:
    name: str = "none"

    def __post_init__(self) -> None:
        choose("conditioning", self.name, *CONDITIONINGS)


@dataclass
class Run:
    """Everything that decides the outcome of one training or scoring run."""

    seed: int = 0
    data: Data = field(default_factory=Data)
    sampling: Sampling = field(default_factory=Sampling)
    trainer: Trainer = field(default_factory=Trainer)
    scoring: Scoring = field(default_factory=Scoring)
    architecture: str = ""
    model: dict[str, Any] = field(default_factory=dict)
    conditioning: Conditioning | None = None
    """None is `none`, or in fine-tuning that of the weights."""
    loss: dict[str, Any] = field(default_factory=dict)
    optimizer: dict[str, Any] = field(default_factory=dict)
    logger: dict[str, Any] = field(default_factory=dict)
    weights: str | None = None
    output_dir: str | None = None
    cache_dir: str | None = None
    overwrite: bool = False
    report: bool = added(True)
    motion_compensation: bool | None = added()
    """Whether the network's windows are motion compensated.

    None is true if the weights to start from, or the references, have it.
    """
    scheduler: dict[str, Any] | None = added()
    callbacks: dict[str, Any] | None = added()
    tags: list[str] | None = added()
    """Kept with the weights, and given to Weights & Biases."""
    freeze: list[str] | None = added()
    """Patterns for the names of parameters that are not trained."""
    parameter_groups: dict[str, dict[str, Any]] | None = added()
    """Each has the patterns `match`, and the optimiser's options for those parameters."""
    metrics: dict[str, Any] | None = added()
    """Further scores of an image, each with a `_target_`."""
    first_layers_from: str | None = added()
    """Weights of another size, whose tensors a new network starts with wherever name and shape fit."""
    methods: list[str] | None = added()
    """What `evaluate` scores: names, and weights files."""

    def __post_init__(self) -> None:
        at_least(self, "", 0, "seed")
        for name in ("scheduler", "callbacks", "freeze", "parameter_groups", "metrics"):
            setattr(self, name, getattr(self, name) or None)

    @property
    def conditioning_name(self) -> str:
        return (self.conditioning or Conditioning()).name
