"""Train a request's network in its folder. `train`, `finetune` and the benchmark all come through here."""

import logging
from dataclasses import dataclass
from pathlib import Path

from varsfusi.data import checks
from varsfusi.experiments import compat, run_folder
from varsfusi.experiments.jobs import Job, Opener, open_job
from varsfusi.experiments.loggers import finish
from varsfusi.experiments.objects import make_data, make_module, make_network
from varsfusi.experiments.request import Request
from varsfusi.experiments.resolving import source_weights
from varsfusi.experiments.run_folder import Identity
from varsfusi.experiments.trainer import make_trainer
from varsfusi.models.weights import load_weights
from varsfusi.training.callbacks import CHECKPOINT, WEIGHTS
from varsfusi.training.fit import fit
from varsfusi.training.requeueing import saving_before_requeue

logger = logging.getLogger(__name__)


@dataclass
class TrainingRun:
    job: Job
    identity: Identity
    folder: Path

    @classmethod
    def find(cls, request: Request, opener: Opener, naming: compat.Naming, home: Path) -> "TrainingRun":
        """The run that `request` asks for. `naming` gives its folder, which is `home` or lies under it."""
        if (released := compat.released_run(request, opener, naming, home)) is not None:
            return cls(*released)
        job = open_job(request, opener)
        identity = job.identity()
        return cls(job, identity, naming(job.run, identity))

    @property
    def weights(self) -> Path:
        return self.folder / WEIGHTS

    def _claim(self) -> None:
        job = self.job
        run = self.job.run
        run_folder.claim(self.folder, self.identity, run.overwrite, source_weights(run.weights))
        if not run.overwrite and run.trainer.extensions is None:
            run.trainer.extensions = run_folder.extensions(
                self.folder, self.identity, make_data(run, job.splits)[1]
            )
        if run.trainer.extensions is not None:
            self.identity["trainer"]["extensions"] = run.trainer.extensions
        run_folder.describe(self.folder, job.command, job.saved_settings(), job.splits, self.identity)

    def _check_data(self, is_literal: bool) -> None:
        splits = self.job.splits
        checks.check_given_images(splits.sources)
        checks.warn_of_short_blocks(splits.train, self.job.run.sampling)
        checks.warn_of_copies(splits)
        if is_literal:
            checks.warn_of_unlike_gains(splits.train + splits.validation)

    def train(self) -> bool:
        """Go on to the run's end. False if it has paused before that."""
        run = self.job.run
        splits = self.job.splits
        folder = self.folder
        model = make_network(run, splits)
        self._check_data(model.conditioning == "none")
        self._claim()
        data, steps = make_data(run, splits)
        assert data.epochs is not None
        done = None if run.overwrite else run_folder.progress(folder)
        if done is not None and (done.step >= steps or compat.has_ended(done, run)):
            logger.info(
                f"Already trained{f', and stopped at step {done.step}' * (done.step < steps)}: {folder}"
            )
            return True
        module = make_module(run, model, steps, data.epochs)
        source = source_weights(run.weights)
        trainer = make_trainer(run, steps, data.epochs, folder, load_weights(source) if source else None)
        parameters = sum(parameter.numel() for parameter in model.parameters() if parameter.requires_grad)
        size = (
            f"{parameters:,} parameters{' not frozen' * bool(run.freeze)}, conditioning {model.conditioning}"
        )
        logger.info(f"Training {run.architecture} ({size}) for {steps} steps in {folder}")
        if done is not None:
            logger.info(f"Resuming at step {done.step}")
        try:
            with saving_before_requeue(folder):
                fit(module, data, trainer, None if done is None else folder / CHECKPOINT)
        finally:
            finish(trainer.loggers)
        if not trainer.is_global_zero or trainer.node_rank > 0:
            raise SystemExit(0)  # the first process scores the weights
        done = run_folder.progress(folder)
        if is_paused := done is not None and done.step < steps and not done.stopped_early:
            assert done is not None
            logger.info(
                f"Paused at step {done.step} of {steps}: trainer.max_time is up. The same command goes on."
            )
        return not is_paused
