"""The data and trained methods that a benchmark's cases ask for, each made once, as `train` would make them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import FileLock

from varsfusi import schema
from varsfusi.data.settings import Data, Sampling
from varsfusi.data.sources import Source
from varsfusi.data.splits import Splits
from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.experiments import keys
from varsfusi.experiments.benchmark.cases import Case
from varsfusi.experiments.configs import lies_under
from varsfusi.experiments.jobs import Job, open_job
from varsfusi.experiments.objects import open_splits
from varsfusi.experiments.request import Request, compose_request
from varsfusi.experiments.run_folder import Identity
from varsfusi.experiments.runs import KEPT_START, load_method
from varsfusi.experiments.settings import Run
from varsfusi.experiments.training_runs import TrainingRun
from varsfusi.flags import as_override
from varsfusi.io.atomic import digest
from varsfusi.models.configs import model_config
from varsfusi.models.weights import is_architecture, weights_path

PRETRAINING = "multimice"
_OF_A_NETWORK = ("model", "conditioning")
_OF_TRAINING = ("loss", "optimizer", "scheduler", "callbacks", "logger", "trainer")
_SPLIT_KEYS = ("by", "train_blocks", "recordings")

Overrides = dict[str, str]
"""By key, the word of the command line that sets it."""


def _setting(**values: object) -> Overrides:
    """Overrides of these keys, with `__` for the dot. None leaves one as it is."""
    keyed = {key.replace("__", "."): value for key, value in values.items() if value is not None}
    return {key: as_override(f"++{key}", value) for key, value in keyed.items()}


@dataclass
class _Order:
    """One command that a case needs."""

    command: str
    users: Overrides
    """Those of the user's overrides that it gets."""
    own: Overrides

    @property
    def words(self) -> tuple[str, ...]:
        return *self.users.values(), *self.own.values()


@dataclass
class CaseResources:
    overrides: Overrides
    """All that the user set of the runs' keys, and the scale."""
    roots: dict[str, str | None]
    weights_dir: Path
    cache: Path
    overwrite: bool = False
    events: dict[str, str | None] = field(default_factory=dict)
    block_periods_s: dict[str, float | None] = field(default_factory=dict)
    """With `events`, by data set: what decoding needs and the user's files may not say."""
    pretraining_data: str = PRETRAINING
    """The data config that stands for MultiMice."""
    _requests: dict[tuple[str, ...], Request] = field(default_factory=dict)
    _jobs: dict[tuple[str, ...], Job] = field(default_factory=dict)
    _splits: dict[str, Splits] = field(default_factory=dict)
    _trained: dict[tuple[str, ...], Path] = field(default_factory=dict)

    def _order(self, command: str, case: Case, withheld: tuple[str, ...], **own: object) -> _Order:
        """What the case itself says replaces the user's value."""
        data = self.pretraining_data if case.data == PRETRAINING else case.data
        ours = {"data": f"data={data}", "sampling": f"sampling={case.sampling}"}
        if case.conditioning is not None and "conditioning" not in withheld:
            ours["conditioning"] = f"conditioning={case.conditioning}"
            withheld += ("conditioning",)
        root = self.roots.get(case.data) if case.tissue_db is None else None
        ours |= _setting(
            seed=case.seed, data__root=root, data__standin__scene__tissue_db=case.tissue_db, **own
        )
        users = {
            key: word
            for key, word in self.overrides.items()
            if key not in ours and not any(lies_under(key, section) for section in withheld)
        }
        return _Order(command, users, ours)

    def _from_scratch(self, case: Case, name: str, **own: object) -> _Order:
        order = self._order("train", case, (), **own)
        order.own["model"] = f"model={name}"
        taken = [f"model.{argument}" for argument in model_config(name) or {}]
        order.users = {
            key: word for key, word in order.users.items() if key in taken or not lies_under(key, "model")
        }
        return order

    def _tuning(self, case: Case, weights: Path | None = None) -> _Order:
        command = "train" if case.data == PRETRAINING else "finetune"
        limits = {"trainer__max_steps": case.steps or None, "data__split__train_blocks": case.blocks}
        return self._order(command, case, _OF_A_NETWORK, weights=weights, **limits)

    def _split_of(self, order: _Order) -> dict[str, object]:
        split = self._job(order).run.data.split
        return {f"data__split__{key}": getattr(split, key) for key in _SPLIT_KEYS}

    def _scoring(self, case: Case) -> _Order:
        """Fewer tuning blocks do not move its split, so all points of a case have one test set."""
        split = self._split_of(self._tuning(replace(case, steps=None, blocks=None)))
        return self._order("evaluate", case, _OF_A_NETWORK + _OF_TRAINING, **split)

    def _first_training(self, case: Case, name: str) -> _Order:
        if case.weights != "scratch":
            return self._from_scratch(replace(case, data=PRETRAINING, sampling="reduced_time"), name)
        tuning = self._tuning(case)
        trainer = self._job(tuning).run.trainer
        length = {"trainer__max_steps": trainer.max_steps, "trainer__val_every": trainer.val_every}
        return self._from_scratch(case, name, **length, **self._split_of(tuning))

    def _open(self, data: Data, sampling: Sampling) -> Splits:
        key = digest([schema.identity(data), sampling.name])
        if key not in self._splits:
            self._splits[key] = open_splits(data, sampling)
            self._splits[key].use_cache(self.cache)
        return self._splits[key]

    def _request(self, order: _Order) -> Request:
        if (key := (order.command, *order.words)) not in self._requests:
            self._requests[key] = compose_request(order.command, order.words)
        return self._requests[key]

    def _job(self, order: _Order) -> Job:
        if (key := (order.command, *order.words)) not in self._jobs:
            self._jobs[key] = open_job(self._request(order), self._open)
        return self._jobs[key]

    def base(self, case: Case) -> Run:
        """The settings by which the case is scored."""
        return self._job(self._scoring(case)).run

    def splits(self, case: Case) -> Splits:
        return self._job(self._scoring(case)).splits

    def pretraining(self, name: str) -> Run:
        return self._job(self._first_training(Case(), name)).run

    def limits(self, case: Case) -> dict[str, int | None]:
        run = self._job(self._tuning(case)).run
        return {"steps": run.trainer.max_steps, "blocks": run.data.split.train_blocks}

    def sampling(self, case: Case) -> Sampling:
        sampling = self.base(case).sampling
        return replace(sampling, frames=case.frames or sampling.frames, stride=case.stride or sampling.stride)

    def tested(self, case: Case) -> list[Source]:
        wanted = {"all": (True, False), "tuned": (True,), "unseen": (False,)}[case.recordings]
        return [source for source in self.splits(case).test if source.seen in wanted]

    def refusals(self, case: Case) -> Iterator[tuple[set[str], dict[str, str]]]:
        """For each run of the case: the user's keys that it gets, and the reason for each that has no effect there."""
        tuning = self._tuning(case)
        is_tuned = case.weights != "pretrained" and any(map(_has_weights, case.methods))
        trainings = [self._first_training(case, name) for name in case.methods if is_architecture(name)]
        for order in [self._scoring(case), tuning, *trainings]:
            job = self._job(order)
            only_splits = order is tuning and not is_tuned
            idle = keys.idle_in_scoring(job.run, job.splits) if only_splits else job.idle()
            if order.command != "evaluate":
                idle |= dict.fromkeys(("scoring", "metrics"), "no image is scored by it")
            yield set(order.users), keys.refusals(job.resolved, idle)

    def _folder(self, run: Run, identity: Identity) -> Path:
        """Named after all that decides the weights, so only a matching run is reused."""
        return self.weights_dir / f"{run.architecture}-{run.data.name}-{digest(identity)}"

    def _fit(self, order: _Order) -> Path:
        if (key := (order.command, *order.words)) in self._trained:
            return self._trained[key]
        request = self._request(order).copy()
        request.set("overwrite", self.overwrite)
        training = TrainingRun.find(request, self._open, self._folder, self.weights_dir)
        if training.weights not in self._trained.values():
            training.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(training.folder / ".lock"):  # the runs of a sweep may share `weights_dir`
                if not training.train():
                    raise InputError(
                        "the benchmark has paused: trainer.max_time is up", "The same command goes on."
                    )
        self._trained[key] = training.weights
        return training.weights

    def weights(self, name: str, case: Case) -> Path | None:
        """Trained as the case asks; None for a method without weights."""
        if not _has_weights(name):
            return None
        if case.weights == "scratch" and not is_architecture(name):
            raise InputError(f"{name} is trained already, and cannot start from scratch")
        start = self._fit(self._first_training(case, name)) if is_architecture(name) else weights_path(name)
        if case.weights != "tuned" or case.steps == 0:
            return start
        return self._fit(self._tuning(case, start))

    def methods(self, case: Case) -> list[Method]:
        methods = [
            load_method(self.weights(name, case) or name, self.base(case), name) for name in case.methods
        ]
        for method in methods:
            method.interpolate = case.interpolate
            if method.best_step == 0:
                method.remark = KEPT_START
        return methods


def _has_weights(name: str) -> bool:
    return is_architecture(name) or weights_path(name) is not None
