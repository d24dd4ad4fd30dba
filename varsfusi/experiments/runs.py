"""What `train`, `finetune` and `evaluate` do, from a request to a folder of results."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

from varsfusi.data import checks
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source, evenly_spaced
from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import Scores, score, unseen_by
from varsfusi.experiments import run_folder
from varsfusi.experiments.jobs import Job, absolute, open_job, own_code
from varsfusi.experiments.objects import make_metrics, open_splits
from varsfusi.experiments.request import Request
from varsfusi.experiments.run_folder import Identity
from varsfusi.experiments.settings import Run
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.experiments.training_runs import TrainingRun
from varsfusi.io.atomic import claim_folder, digest, file_digest, write_text
from varsfusi.io.recording import Recording
from varsfusi.models.weights import takes_conditioning

logger = logging.getLogger(__name__)

Recordings = Sequence[Recording] | None
"""Objects, in place of what the run's data names."""

KEPT_START = "fine-tuning kept the starting weights"
OUTPUTS = Path("outputs")
_SCORED = ".scored"
_TARGETS = {"reference": "", "given": ", against the given images", "oracle": ", against Oracle"}
_CONDITIONINGS = {
    "none": "Conditioning: none, the paper's literal recipe. It learns slowly where tissue is far above blood; "
    "conditioning=anchored, which is ours, does not.",
    "anchored": "Conditioning: anchored, which is ours. conditioning=none is the paper's literal recipe.",
    "whitened": "Conditioning: whitened, which is ours. conditioning=none is the paper's literal recipe.",
}


def describe_conditioning(run: Run) -> str:
    return _CONDITIONINGS[run.conditioning_name]


def default_folder(kind: str, identity: object) -> Path:
    """Named after what the run does, so that the same command finds its earlier work."""
    return OUTPUTS / f"{kind}-{digest(identity)[:8]}"


def _introduce(job: Job) -> None:
    """A run's first lines: its split, and the defaults that followed from its data."""
    request = job.resolved.request
    run = job.run
    logger.info(job.splits.describe(run.data.name))
    if "scale" in request.config and not (request.has_typed("scale") or request.has_typed("recipe")):
        reason = "the stand-in" if run.data.is_stand_in else "your own data"
        logger.info(
            f"Scale: {request.config.scale.name}, the default on {reason}. scale=NAME chooses another."
        )
    if job.command == "train" and takes_conditioning(run.architecture):
        logger.info(describe_conditioning(run))


def _report(scores: Scores, job: Job, folder: Path | None, part: str) -> Scores:
    """Name the scores, log them, and write them if there is a folder."""
    run = job.run
    splits = job.splits
    kind = "simulated" if splits.simulated else "measured"
    scores.title = (
        f"{run.data.name} ({kind}), {part} blocks, {run.sampling.frames} frames, {run.sampling.name}"
    )
    scores.title += "".join(dict.fromkeys(_TARGETS[source.target_kind] for source in splits.sources))
    logger.info(f"\n{scores!r}")
    if len(scores.images):
        logger.info(f"Tissue is {scores.images['clutter_db'].median():.0f} dB above blood (clutter_db).")
    if folder is not None:
        scores.save(folder, overwrite=True, report=run.report)
        logger.info(f"Results are in {folder}")
    return scores


def _training_folder(command: str, run: Run, identity: Identity) -> Path:
    kind = f"{run.architecture}{'-tuned' * (command == 'finetune')}-{run.data.name}"
    folder = Path(run.output_dir).expanduser() if run.output_dir else default_folder(kind, identity)
    return folder / "fast_dev_run" if run.trainer.dry_run_steps else folder


def _shortened(request: Request) -> Request:
    """With `fast_dev_run`, scoring is as brief as training, and every call starts anew."""
    if not request.config.trainer.get("fast_dev_run"):
        return request
    request = request.copy()
    brief = {"blocks": 1, "tuning_blocks": 1, "calibration_blocks": 1, "response_blocks": 0}
    changes = {"overwrite": True, "trainer.val_images": 1} | {f"scoring.{key}": brief[key] for key in brief}
    for key, value in changes.items():
        if key not in request.typed or key == "overwrite":
            request.set(key, value)
    return request


def _validation_blocks(job: Job) -> list[Source]:
    return evenly_spaced(job.splits.validation, job.run.trainer.val_images)


def _validation_identity(job: Job) -> dict[str, str]:
    """What two runs must share for their validation scores to be compared."""
    sources = _validation_blocks(job)
    sampling = job.run.sampling
    windows = [sampling.frames, sampling.stride, sampling.frame_choices]
    return {
        "validation blocks": digest([source.content(index) for source in sources for index in source.blocks]),
        "targets": digest([[source.identity(), source.oracle and windows] for source in sources]),
    }


def _score_validation(job: Job, weights: Path) -> Scores:
    run = job.run
    method = Method.load(weights, run.scoring.device)
    method.remark = f"the weights of step {method.best_step}"
    sources = _validation_blocks(job)
    metrics = make_metrics(run)
    scores = score(
        [method], sources, [], run.sampling, run.scoring, metrics=metrics, seed=run.seed, is_test=False
    )
    return _report(scores, job, weights.parent, "validation")


def _score_before_and_after(job: Job, weights: Path) -> Scores:
    """On the later blocks of what was tuned on. Other recordings get a folder of their own."""
    # Whatever was trained toward, all are scored against the reference, so that Oracle stays their yardstick.
    job = replace(job, splits=job.splits.without_oracle())
    run = job.run
    splits = job.splits
    named = {name: name for name in ("svd", "svd_tuned", "oracle", "static_mean")} | {
        "before": run.weights,
        "after": weights,
    }
    methods = [Method.load(name or "", run.scoring.device, label) for label, name in named.items()]
    if is_unchanged := methods[-1].best_step == 0:
        methods[-1].remark = KEPT_START
    scored = partial(
        score,
        methods,
        validation=splits.validation,
        sampling=run.sampling,
        metrics=make_metrics(run),
        seed=run.seed,
    )
    try:
        test = unseen_by(methods, splits.test)
    except InputError as error:  # the tuned weights stand all the same
        warnings.warn(f"Scored on the validation blocks, since {error.cause}.", stacklevel=1)
        test = []
    later = [source for source in test if source.seen] or test
    if others := [source for source in test if source not in later]:
        unseen = scored(others, scoring=replace(run.scoring, response_blocks=0))
        _report(unseen, job, weights.parent / "other_recordings", "other recordings'")
    if later:
        scores = _report(scored(later, scoring=run.scoring), job, weights.parent, "later")
    else:
        validated = scored(splits.validation, scoring=run.scoring, is_test=False)
        scores = _report(validated, job, weights.parent, "no test blocks, so validation")
    if is_unchanged:
        logger.info(
            "Fine-tuning kept the starting weights: no step did better on the validation blocks. "
            "Use them as they are, or try a lower optimizer.lr or more data.finetune.blocks."
        )
    return scores


def train(request: Request, recordings: Recordings = None, reuse_scores: bool = False) -> TrainedWeights:
    """Run a `train` or a `finetune`, and score the best weights.

    Args:
        reuse_scores: Let the folder's scores stand, if they were made of the same weights in the same way.
    """
    output_dir = request.config.get("output_dir")
    request = _shortened(request)
    training = TrainingRun.find(
        request,
        partial(open_splits, objects=recordings),
        partial(_training_folder, request.command),
        Path(str(output_dir)).expanduser() if output_dir else OUTPUTS,
    )
    job = training.job
    folder = training.folder
    job.refuse_idle_keys()
    make_metrics(job.run)  # a misspelt one stops the run now, and not at its end
    _introduce(job)
    with run_folder.run_cache(folder, job.run.cache_dir, job.splits):
        is_finished = training.train()
        result = TrainedWeights(training.weights, None, is_finished, _validation_identity(job))
        settings = job.acting_settings()
        tested = [source.recording.identity() for source in job.splits.test]
        stamp = digest([settings, own_code(settings), file_digest(training.weights), tested])
        is_scored = (folder / "summary.csv").exists() and (folder / _SCORED).exists()
        if reuse_scores and is_scored and (folder / _SCORED).read_text() == stamp:
            logger.info(f"Already scored: {folder}")
            return result
        scoring = _score_validation if request.command == "train" else _score_before_and_after
        result = replace(result, scores=scoring(job, training.weights))
        write_text(folder / _SCORED, stamp)
    return result


def load_method(name: str | Path, run: Run, label: str | None = None) -> Method:
    method = Method.load(name, run.scoring.device, label)
    if run.motion_compensation not in (None, method.model.motion_compensation):
        method.model.motion_compensation = bool(run.motion_compensation)
        method.remark = f"motion_compensation={str(run.motion_compensation).lower()}"
    return method


def _distinct_methods(run: Run) -> dict[str, Method]:
    """By the name that was given. Weights of one architecture are told apart by their paths."""
    methods = {name: load_method(name, run) for name in run.methods or []}
    if not methods:
        raise InputError("there is nothing to score", "Give methods=[svd,rt] or weights=PATH.")
    labels = [method.label for method in methods.values()]
    for name, method in methods.items():
        if labels.count(method.label) > 1:
            method.label = name
    return methods


def _take_trained_windows(job: Job, methods: Sequence[Method]) -> None:
    """The first of the user's weights sets the window for all. Others that had another keep their own."""
    windows: list[tuple[Method, Sampling]] = []
    for method in methods:
        if method.is_users_own and (window := method.default_window(job.splits.test[0])) is not None:
            windows.append((method, window))
    if windows and windows[0][1] != job.run.sampling:
        job.run.sampling = windows[0][1]
        logger.info(f"Window: {job.run.sampling.describe()}, as {windows[0][0].label} was trained.")
    for method, window in windows:
        method.sampling = None if window == job.run.sampling else window


def evaluate(request: Request, recordings: Recordings = None, write: bool = True) -> Scores:
    """Score methods and weights files on the test blocks. Unless `write`, nothing stays on disk."""
    job = open_job(request, partial(open_splits, objects=recordings))
    job.refuse_idle_keys()
    run = job.run
    splits = job.splits
    _introduce(job)
    if not splits.test:
        raise InputError(
            f"the split by {splits.by} has no test blocks", "Add some, or raise data.split.test_fraction."
        )
    named = _distinct_methods(run)
    methods = list(named.values())
    metrics = make_metrics(run)
    if not request.has_typed("sampling"):
        _take_trained_windows(job, methods)
    settings = job.saved_settings()
    settings["methods"] = [absolute(name) if method.is_users_own else name for name, method in named.items()]
    if any(method.sampling is not None for method in methods):
        del settings["sampling"]  # no one window holds for all, and the weights say theirs
    folder = default_folder(f"evaluation-{run.data.name}", settings)
    folder = Path(run.output_dir).expanduser() if run.output_dir else folder
    if (folder / run_folder.IDENTITY).exists():
        folder /= "evaluation"  # a training run's own scores stay
    if write:
        held = "scores already" if (folder / "summary.csv").exists() else None
        claim_folder(folder, held, request.config.get("overwrite", True), "overwrite=true")
    with (
        TemporaryDirectory() as scratch,
        run_folder.run_cache(folder if write else Path(scratch), run.cache_dir, splits),
        torch.random.fork_rng(devices=[]),
    ):
        torch.manual_seed(run.seed)
        checks.check_given_images(splits.test)
        checks.warn_of_short_blocks(splits.test, run.sampling, share=1.0)
        scores = score(
            methods, splits.test, splits.validation, run.sampling, run.scoring, metrics=metrics, seed=run.seed
        )
    if write:
        run_folder.describe(folder, "evaluate", settings, splits)
    return _report(scores, job, folder if write else None, "test")
