"""The data and trained methods that a benchmark's cases ask for, each made once."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock

from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.experiments.benchmark.cases import Case
from varsfusi.experiments.configs import compose_config, run_settings
from varsfusi.experiments.runs import KEPT_START, warm_started
from varsfusi.flags import quoted
from varsfusi.io.atomic import digest
from varsfusi.models.weights import is_architecture, weights_path
from varsfusi.training.callbacks import WEIGHTS
from varsfusi.training.fit import fit, training_identity
from varsfusi.training.folders import claim_folder
from varsfusi.training.settings import Run, Sampling
from varsfusi.training.sources import Source
from varsfusi.training.splits import Splits, load_splits

PRETRAINING = "multimice"
_FINISHED = "finished"


@dataclass
class CaseResources:
    overrides: list[str]
    """For every run: the scale, and what the user set of the trainer, the optimiser and the scoring."""
    roots: dict[str, str | None]
    weights_dir: Path
    cache: Path
    overwrite: bool = False
    events: dict[str, str | None] = field(default_factory=dict)
    block_periods_s: dict[str, float | None] = field(default_factory=dict)
    """With `events`, by data set: what decoding needs and the user's files may not say."""
    _runs: dict[tuple[str, ...], Run] = field(default_factory=dict)
    _trained: set[Path] = field(default_factory=set)

    def _run(self, config: str, case: Case, *more: str) -> Run:
        """The case's overrides come last, and so replace the user's."""
        key = (config, f"data={case.data}", f"sampling={case.sampling}", *case.overrides(), *more)
        if self.roots.get(case.data) and case.tissue_db is None:
            key += (f"data.root={quoted(self.roots[case.data])}",)
        if key not in self._runs:
            self._runs[key] = run_settings(compose_config(config, [*self.overrides, *key[1:]]))
        return self._runs[key]

    def base(self, case: Case) -> Run:
        """The run whose split is scored. Fewer tuning blocks do not move it, so a sweep has one test set."""
        return self._run("train" if case.data == PRETRAINING else "finetune", case)

    def splits(self, run: Run) -> Splits:
        return load_splits(run.data, run.sampling, self.cache)

    def limits(self, case: Case) -> dict[str, int | None]:
        run = self.base(case)
        return {"steps": run.trainer.max_steps, "blocks": run.data.split.train_blocks}

    def sampling(self, case: Case) -> Sampling:
        sampling = self.base(case).sampling
        return replace(sampling, frames=case.frames or sampling.frames, stride=case.stride or sampling.stride)

    def tested(self, case: Case, splits: Splits) -> list[Source]:
        wanted = {"all": (True, False), "tuned": (True,), "unseen": (False,)}[case.recordings]
        return [source for source in splits.test if source.seen in wanted]

    def _fit(self, run: Run) -> Path:
        """The folder is named after all that decides the weights, so only a matching run is reused."""
        splits = self.splits(run)
        name = f"{run.architecture}-{run.data.name}-{digest(training_identity(run, splits))}"
        folder = self.weights_dir / name
        again = self.overwrite and folder not in self._trained
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):  # the runs of a sweep may share `weights_dir`
            if again or not ((folder / _FINISHED).exists() and (folder / WEIGHTS).exists()):
                (folder / _FINISHED).unlink(missing_ok=True)
                claim_folder(folder, replace(run, overwrite=again), splits)
                fit(run, splits, folder, self.cache)
                (folder / _FINISHED).touch()
        self._trained.add(folder)
        return folder / WEIGHTS

    def weights(self, name: str, case: Case) -> Path | None:
        """Trained as the case asks; None for a method without weights."""
        trainable = is_architecture(name)
        if not trainable and weights_path(name) is None:
            return None
        base = self.base(case)
        tuning = replace(
            base,
            trainer=replace(base.trainer, max_steps=case.steps or base.trainer.max_steps),
            data=replace(
                base.data,
                split=replace(base.data.split, train_blocks=case.blocks or base.data.split.train_blocks),
            ),
        )
        if case.weights == "scratch":
            if not trainable:
                raise InputError(f"{name} is trained already, and cannot start from scratch")
            new = self._run("train", case, f"model={name}")
            return self._fit(replace(new, data=tuning.data, trainer=tuning.trainer))
        pretraining = replace(case, data=PRETRAINING, sampling="reduced_time")
        start = (
            self._fit(self._run("train", pretraining, f"model={name}")) if trainable else weights_path(name)
        )
        if case.weights == "pretrained" or case.steps == 0:
            return start
        return self._fit(warm_started(replace(tuning, weights=str(start), conditioning=None)))

    def methods(self, case: Case) -> tuple[list[Method], list[Path | None]]:
        """The case's methods, and their weights files."""
        paths = [self.weights(name, case) for name in case.methods]
        device = self.base(case).scoring.device
        loaded = [
            Method.load(path or name, device, name) for name, path in zip(case.methods, paths, strict=True)
        ]
        for method in loaded:
            method.interpolate = case.interpolate
            if method.best_step == 0:
                method.remark = KEPT_START
        return loaded, paths
