"""What `train`, `finetune` and `evaluate` do, from checked settings to a folder of results."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import yaml

from varsfusi.errors import InputError
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.io.atomic import write_text
from varsfusi.models.weights import load_weights
from varsfusi.reporting.tables import summary_text
from varsfusi.training.fit import fit, source_weights, training_identity
from varsfusi.training.folders import claim_folder, default_folder, run_cache
from varsfusi.training.losses import LOSSES
from varsfusi.training.settings import Run
from varsfusi.training.splits import Splits, load_splits


def _open(run: Run) -> Splits:
    splits = load_splits(run.data, run.sampling)
    print(splits.describe(run.data.name), flush=True)
    return splits


def _folder(run: Run, kind: str, identity: object) -> Path:
    return (
        Path(run.output_dir).expanduser()
        if run.output_dir
        else default_folder(f"{kind}-{run.data.name}", identity)
    )


def _report(scores: Scores, run: Run, splits: Splits, folder: Path, part: str) -> None:
    kind = "simulated" if splits.simulated else "measured"
    title = f"{run.data.name} ({kind}), {part} blocks, {run.sampling.frames} frames, {run.sampling.name}"
    scores.write(folder, title)
    print(f"\n{title}\n{summary_text(scores.summary())}\nResults are in {folder}", flush=True)


def train(run: Run) -> Path:
    """Train, and score the best weights on the validation blocks. Returns the run's folder."""
    splits = _open(run)
    folder = _folder(run, run.architecture, training_identity(run, splits))
    claim_folder(folder, run, splits)
    with run_cache(folder, run.cache_dir, splits) as cache:
        method = Method.load(fit(run, splits, folder, cache), run.scoring.device)
        scoring = replace(
            run.scoring, response_blocks=0, blocks=max(1, run.trainer.val_images // len(splits.validation))
        )
        _report(
            score([method], splits.validation, [], run.sampling, scoring), run, splits, folder, "validation"
        )
    return folder


def warm_started(run: Run) -> Run:
    """`run` with the architecture of its source weights, and with their loss unless it names one."""
    source = source_weights(run)
    if source is None:
        raise InputError("fine-tuning needs weights to start from", "Give weights=rt or a weights file.")
    header = load_weights(source).provenance
    loss = header.get("training", {}).get("loss", {})
    if not run.loss and loss.get("_target_") not in LOSSES:  # a file never chooses what code runs
        raise InputError("was trained with a loss that is not built in", "Name one with loss=NAME.", source)
    own = {key: value for key, value in loss.items() if key == "_target_" or isinstance(value, int | float)}
    return replace(run, architecture=header["architecture"], model=header["arguments"], loss=run.loss or own)


def finetune(run: Run) -> Path:
    """Warm-start on the first blocks, and score before and after on the later ones."""
    run, splits = warm_started(run), _open(run)
    folder = _folder(run, f"{run.architecture}-tuned", training_identity(run, splits))
    claim_folder(folder, run, splits)
    with run_cache(folder, run.cache_dir, splits) as cache:
        named = {
            "svd": "svd",
            "static_mean": "static_mean",
            "before": run.weights,
            "after": fit(run, splits, folder, cache),
        }
        methods = [Method.load(name or "", run.scoring.device, label) for label, name in named.items()]
        later = [source for source in splits.test if source.seen] or splits.test
        if others := [source for source in splits.test if source not in later]:
            unseen = score(
                methods, others, splits.validation, run.sampling, replace(run.scoring, response_blocks=0)
            )
            _report(unseen, run, splits, folder / "other_recordings", "other recordings'")
        _report(
            score(methods, later, splits.validation, run.sampling, run.scoring), run, splits, folder, "later"
        )
    return folder


def evaluate(run: Run, names: Sequence[str]) -> Path:
    """Score methods and weights files on the test blocks."""
    splits = _open(run)
    methods = [Method.load(name, run.scoring.device) for name in dict.fromkeys(names)]
    if not methods:
        raise InputError("there is nothing to score", "Give methods=[svd,rt] or weights=PATH.")
    labels = [method.label for method in methods]
    for method, name in zip(methods, dict.fromkeys(names), strict=True):
        method.label = name if labels.count(method.label) > 1 else method.label
    settings = {key: value for key, value in asdict(run).items() if key in ("data", "sampling", "scoring")}
    folder = _folder(run, "evaluation", [settings, names])
    if (folder / "identity.json").exists():
        folder /= "evaluation"  # a training run's own scores stay
    with run_cache(folder, run.cache_dir, splits):
        scores = score(methods, splits.test, splits.validation, run.sampling, run.scoring)
        write_text(
            folder / "config.yaml", yaml.safe_dump(settings | {"methods": list(names)}, sort_keys=False)
        )
        _report(scores, run, splits, folder, "test")
    return folder
