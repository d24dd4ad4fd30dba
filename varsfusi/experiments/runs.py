"""What `train`, `finetune` and `evaluate` do, from checked settings to a folder of results."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from varsfusi import schema
from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.io.atomic import write_text
from varsfusi.io.recording import Recording
from varsfusi.models.weights import BUNDLED, load_weights, takes_conditioning
from varsfusi.training.callbacks import WEIGHTS
from varsfusi.training.fit import fit, source_weights, training_identity
from varsfusi.training.folders import (
    claim_folder,
    default_folder,
    predates_conditioning,
    run_cache,
    started_from,
)
from varsfusi.training.losses import LOSSES
from varsfusi.training.settings import Conditioning, Run
from varsfusi.training.splits import Splits, load_splits

logger = logging.getLogger(__name__)

Recordings = Sequence[Recording] | None
"""Objects, in place of what the run's data names."""

KEPT_START = "fine-tuning kept the starting weights"
_CHOICES = {
    "none": "Conditioning: none, the paper's literal recipe. It learns slowly where tissue is far above blood; "
    "conditioning=whitened, which is ours, does not.",
    "whitened": "Conditioning: whitened, which is ours. conditioning=none is the paper's literal recipe.",
}


def _open(run: Run, recordings: Recordings) -> Splits:
    splits = load_splits(run.data, run.sampling, given=recordings)
    logger.info(splits.describe(run.data.name))
    return splits


def describe_conditioning(run: Run) -> str:
    return _CHOICES[run.conditioning_name]


def _folder(run: Run, kind: str, identity: object) -> Path:
    folder = (
        Path(run.output_dir).expanduser()
        if run.output_dir
        else default_folder(f"{kind}-{run.data.name}", identity)
    )
    return folder / "fast_dev_run" if run.trainer.dry_run_steps else folder


def _shortened(run: Run) -> Run:
    """With `fast_dev_run`, scoring is as brief as training, and every call starts anew."""
    if not run.trainer.dry_run_steps:
        return run
    scoring = replace(run.scoring, blocks=1, tuning_blocks=1, calibration_blocks=1, response_blocks=0)
    return replace(run, overwrite=True, scoring=scoring, trainer=replace(run.trainer, val_images=1))


def _has_results(folder: Path, run: Run) -> bool:
    if done := not run.overwrite and all((folder / name).exists() for name in (WEIGHTS, "summary.csv")):
        logger.info(f"Already trained and scored: {folder}")
    return done


def _report(scores: Scores, run: Run, splits: Splits, folder: Path | None, part: str) -> Scores:
    """Name the scores, log them, and write them if there is a folder."""
    kind = "simulated" if splits.simulated else "measured"
    scores.title = (
        f"{run.data.name} ({kind}), {part} blocks, {run.sampling.frames} frames, {run.sampling.name}"
    )
    logger.info(f"\n{scores!r}")
    if len(scores.images):
        logger.info(f"Tissue is {scores.images['clutter_db'].median():.0f} dB above blood (clutter_db).")
    if folder is not None:
        scores.save(folder, overwrite=True)
        logger.info(f"Results are in {folder}")
    return scores


def _training_folder(run: Run, splits: Splits) -> Path:
    return _folder(run, run.architecture, training_identity(run, splits))


def train(
    run: Run, literal: Run | None = None, finished: bool = False, recordings: Recordings = None
) -> TrainedWeights:
    """Train, and score the best weights on the validation blocks.

    Args:
        literal: The same command without conditioning, if the user named none. It is run instead where its
            folder holds a run from before there was a choice, so that the command that began that run resumes it.
        finished: The same command has run to its end, so its scores stand if the data is the same.
    """
    run, splits = _shortened(run), _open(run, recordings)
    if literal is not None and not run.overwrite and predates_conditioning(_training_folder(literal, splits)):
        run = replace(literal, conditioning=None)
        logger.info(
            "This goes on with an earlier run, which has no conditioning. overwrite=true starts anew."
        )
    if takes_conditioning(run.architecture):
        logger.info(describe_conditioning(run))
    folder = _training_folder(run, splits)
    claim_folder(folder, run, splits)
    if finished and _has_results(folder, run):
        return TrainedWeights(folder / WEIGHTS)
    with run_cache(folder, run.cache_dir, splits) as cache:
        method = Method.load(fit(run, splits, folder, cache), run.scoring.device)
        method.remark = f"the weights of step {method.best_step}"
        scoring = replace(
            run.scoring, response_blocks=0, blocks=max(1, run.trainer.val_images // len(splits.validation))
        )
        scores = score([method], splits.validation, [], run.sampling, scoring)
    return TrainedWeights(folder / WEIGHTS, _report(scores, run, splits, folder, "validation"))


def warm_started(run: Run) -> Run:
    """`run` with the architecture and conditioning of its source weights, and with their loss unless it names one."""
    source = source_weights(run)
    if source is None:
        raise InputError("fine-tuning needs weights to start from", "Give weights=rt or a weights file.")
    header = load_weights(source).provenance
    loss = header.get("training", {}).get("loss", {})
    if not run.loss and loss.get("_target_") not in LOSSES:  # a file never chooses what code runs
        raise InputError("was trained with a loss that is not built in", "Name one with loss=NAME.", source)
    stored_loss = {
        key: value for key, value in loss.items() if key == "_target_" or isinstance(value, int | float)
    }
    conditioning = Conditioning("whitened" if header["conditioning"] == "whitened" else "none")
    if header["conditioning"] != "own" and run.conditioning not in (None, conditioning):
        raise InputError(
            f"was trained with conditioning={conditioning.name}, which fine-tuning cannot change",
            f"Leave out conditioning=, or train new weights with conditioning={run.conditioning_name}.",
            source,
        )
    return replace(
        run,
        architecture=header["architecture"],
        model=header["arguments"],
        conditioning=conditioning,
        loss=run.loss or stored_loss,
    )


def _tuning_folder(run: Run, splits: Splits) -> Path:
    return _folder(run, f"{run.architecture}-tuned", training_identity(run, splits))


def finetune(run: Run, finished: bool = False, recordings: Recordings = None) -> TrainedWeights:
    """Warm-start on the first blocks, and score before and after on the later ones. `finished` is as in `train`."""
    given_loss = run.loss
    run, splits = warm_started(_shortened(run)), _open(run, recordings)
    if run.weights == "rt" and not run.overwrite:
        earlier = warm_started(replace(run, weights="rt-1", loss=given_loss))
        if started_from(_tuning_folder(earlier, splits), BUNDLED["rt-1"]):
            run = earlier
            logger.info(
                "This goes on with an earlier run, which began when rt was rt-1. overwrite=true starts anew."
            )
    folder = _tuning_folder(run, splits)
    claim_folder(folder, run, splits)
    if finished and _has_results(folder, run):
        return TrainedWeights(folder / WEIGHTS)
    with run_cache(folder, run.cache_dir, splits) as cache:
        weights = fit(run, splits, folder, cache)
        return TrainedWeights(weights, _before_and_after(run, splits, weights))


def _before_and_after(run: Run, splits: Splits, weights: Path) -> Scores:
    """On the later blocks of what was tuned on. Other recordings get a folder of their own."""
    named = {name: name for name in ("svd", "svd_tuned", "static_mean")} | {
        "before": run.weights,
        "after": weights,
    }
    methods = [Method.load(name or "", run.scoring.device, label) for label, name in named.items()]
    if is_unchanged := methods[-1].best_step == 0:
        methods[-1].remark = KEPT_START
    later = [source for source in splits.test if source.seen] or splits.test
    if others := [source for source in splits.test if source not in later]:
        unseen = score(
            methods, others, splits.validation, run.sampling, replace(run.scoring, response_blocks=0)
        )
        _report(unseen, run, splits, weights.parent / "other_recordings", "other recordings'")
    scores = score(methods, later, splits.validation, run.sampling, run.scoring)
    _report(scores, run, splits, weights.parent, "later")
    if is_unchanged:
        logger.info(
            "Fine-tuning kept the starting weights: no step did better on the validation blocks. "
            "Use them as they are, or try a lower optimizer.lr or more data.finetune.blocks."
        )
    return scores


def _distinct_methods(names: Sequence[str], device: str) -> list[Method]:
    """Weights of one architecture are told apart by their paths."""
    methods = {name: Method.load(name, device) for name in names}
    if not methods:
        raise InputError("there is nothing to score", "Give methods=[svd,rt] or weights=PATH.")
    labels = [method.label for method in methods.values()]
    for name, method in methods.items():
        if labels.count(method.label) > 1:
            method.label = name
    return list(methods.values())


def evaluate(run: Run, names: Sequence[str], recordings: Recordings = None, write: bool = True) -> Scores:
    """Score methods and weights files on the test blocks. Unless `write`, nothing stays on disk."""
    splits = _open(run, recordings)
    methods = _distinct_methods(names, run.scoring.device)
    settings = {
        key: value for key, value in schema.identity(run).items() if key in ("data", "sampling", "scoring")
    }
    folder = _folder(run, "evaluation", [settings, names])
    if (folder / "identity.json").exists():
        folder /= "evaluation"  # a training run's own scores stay
    with (
        TemporaryDirectory() as scratch,
        run_cache(folder if write else Path(scratch), run.cache_dir, splits),
    ):
        scores = score(methods, splits.test, splits.validation, run.sampling, run.scoring)
    if write:
        write_text(
            folder / "config.yaml", yaml.safe_dump(settings | {"methods": list(names)}, sort_keys=False)
        )
    return _report(scores, run, splits, folder if write else None, "test")
