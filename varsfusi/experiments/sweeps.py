"""The trials of a `--multirun` sweep: what they share, how each ends, and the tables across them."""

import gc
import json
import logging
import shutil
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from varsfusi.errors import InputError, out_of_memory
from varsfusi.experiments.trained import TrainedWeights
from varsfusi.io.atomic import write_json, write_text, write_version
from varsfusi.io.blocks import natural_key
from varsfusi.io.tables import write_table
from varsfusi.models.weights import load_weights
from varsfusi.reporting.figures import panels, save_figure
from varsfusi.reporting.tables import summary_text, terminal_table
from varsfusi.training.callbacks import WEIGHTS

logger = logging.getLogger(__name__)

OVERRIDES = "overrides.txt"
FAILURE = "failed.txt"
CACHE = ".cache"
_VALIDATION = "validation.json"
_PLOTTED = 40


def validation_score(trained: TrainedWeights | None) -> float | None:
    """The validation psnr of the weights that a run has kept."""
    if trained is None:
        return None
    return load_weights(trained.path).provenance["training"].get("validation_psnr")


def _why_not_comparable(folders: Sequence[Path]) -> str | None:
    """Why the validation scores of these trained trials cannot be set against each other, if they cannot."""
    trials = {folder.name: json.loads((folder / _VALIDATION).read_bytes()) for folder in folders}
    if paused := [name for name, trial in trials.items() if not trial["is_finished"]]:
        return f"trial {paused[0]} has paused before its end. The same command goes on with it"
    remedies = {
        "validation blocks": "Give all trials one split with data.split.table=FILE, and one trainer.val_images",
        "targets": "Give all trials one data.target and one clutter filter",
    }
    for aspect, remedy in remedies.items():
        by_value = {trial[aspect]: name for name, trial in reversed(trials.items())}
        if len(by_value) > 1:
            return f"trials {' and '.join(sorted(by_value.values())[:2])} have different {aspect}. {remedy}"
    return None


def _score_to_search_by(folder: Path, trained: TrainedWeights) -> float | None:
    """None tells a sweeper that the trial has failed. So it never follows a score that cannot be compared."""
    write_json(folder / _VALIDATION, trained.validated_on | {"is_finished": trained.is_finished})
    first = min(folder.parent.glob(f"*/{_VALIDATION}"), key=natural_key).parent
    return None if _why_not_comparable([first, folder]) else validation_score(trained)


def run_trial(
    folder: Path, overrides: Sequence[str], work: Callable[[], TrainedWeights | None]
) -> float | None:
    """Run `work`, and return its validation score. A failure is written to the folder, and the sweep goes on."""
    score = None
    (folder / FAILURE).unlink(missing_ok=True)
    try:
        if (trained := work()) is not None:
            score = _score_to_search_by(folder, trained)
    except Exception as error:
        expected = error if isinstance(error, InputError) else out_of_memory(error)
        cause = " ".join(str(expected or f"{type(error).__name__}: {error}").split())
        write_text(folder / FAILURE, f"{cause}\n\n{'' if expected else traceback.format_exc()}")
        logger.info(f"Trial {folder.name} failed, and the sweep goes on: {cause}")
    write_text(folder / OVERRIDES, "\n".join(overrides))
    gc.collect()
    torch.cuda.empty_cache()
    return score


def _trials(root: Path) -> pd.DataFrame:
    """A row per trial: its folder's name as `run`, and each key that differs between them."""
    folders = sorted(
        (path.parent for path in root.glob(f"*/{OVERRIDES}")), key=lambda trial: (len(trial.name), trial)
    )
    lines = [(folder / OVERRIDES).read_text("utf-8").splitlines() for folder in folders]
    rows = []
    for trial_lines in lines:
        words = [line.partition("=") for line in trial_lines]
        rows.append({key: value for key, _, value in words})
    settings = pd.DataFrame(rows)
    varied = settings.loc[:, settings.nunique(dropna=False) > 1]
    return varied.rename(columns=lambda key: key.lstrip("+")).assign(run=[folder.name for folder in folders])


def _outcome(folder: Path) -> dict[str, Any]:
    if (folder / FAILURE).exists():
        return {"failure": (folder / FAILURE).read_text("utf-8").splitlines()[0]}
    training = load_weights(folder / WEIGHTS).provenance["training"]
    outcome = {"validation_psnr": training.get("validation_psnr"), "best_step": training["steps"]}
    summary = pd.read_csv(folder / "summary.csv", index_col="method")
    if "after" in summary.index:
        outcome |= {"psnr_before": summary["psnr"]["before"], "psnr_after": summary["psnr"]["after"]}
        outcome["response_gain"] = summary.loc["after"].get("response_gain")
    return outcome


def _ranking(root: Path, trials: pd.DataFrame) -> pd.DataFrame:
    """By `psnr` on the validation blocks. To choose by the later blocks would be to tune on the test."""
    outcomes = pd.DataFrame([_outcome(root / run) for run in trials["run"]])
    table = trials.join(outcomes).sort_values("validation_psnr", ascending=False, kind="stable")
    table.insert(0, "rank", table["validation_psnr"].rank(ascending=False, method="min").astype("Int64"))
    return table.astype({"best_step": "Int64"})


def _plot(ranking: pd.DataFrame, keys: Sequence[str], path: Path) -> None:
    shown = ranking.dropna(subset="validation_psnr").head(_PLOTTED)
    labels = [
        ", ".join(f"{key}={row[key]}" for key in keys) or f"run {row['run']}" for _, row in shown.iterrows()
    ]
    figure, grid = panels(1, 1, (5 + 0.075 * max(map(len, labels)), 1.6 + 0.3 * len(shown)))
    axes = grid[0, 0]
    places = np.arange(len(shown))
    axes.plot(shown["validation_psnr"], places, "o", label="validation blocks")
    if "psnr_after" in shown:
        axes.plot(shown["psnr_after"], places, "s", fillstyle="none", label="later blocks")
        axes.plot(
            shown["psnr_before"], places, "|", color="grey", markersize=14, label="later blocks, untuned"
        )
    axes.set(yticks=places, yticklabels=labels, ylim=(len(shown) - 0.5, -0.5), xlabel="psnr, dB")
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    save_figure(figure, path)


def _rank(root: Path, trials: pd.DataFrame, obstacle: str | None) -> None:
    ranking = _ranking(root, trials)
    if obstacle is not None:
        ranking = ranking.sort_index().assign(rank=pd.NA, note=f"Not ranked: {obstacle}.")
        logger.warning(f"The trials are not ranked: {obstacle}.")
    write_table(root / "ranking.csv", ranking)
    if ranking["rank"].notna().any():
        _plot(ranking, list(trials)[:-1], root / "ranking.png")
        shown = ranking.drop(columns="failure", errors="ignore").round(2).astype(object).fillna("")
        logger.info(
            f"\n{terminal_table(shown, ['run'])}\nThe ranking is {root / 'ranking.csv'}, and ranking.png"
        )


class SweepTable(Callback):
    """Joins the trials' summaries into `sweep.csv`, and ranks trained ones in `ranking.csv` and `ranking.png`."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        for name in (
            f"*/{OVERRIDES}",
            f"*/{_VALIDATION}",
            "ranking.csv",
            "ranking.png",
        ):  # of an earlier sweep
            for stale in Path(config.hydra.sweep.dir).glob(name):
                stale.unlink()

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        root = Path(config.hydra.sweep.dir)
        trials = _trials(root)
        failed = [run for run in trials["run"] if (root / run / FAILURE).exists()]
        done = [run for run in trials["run"] if run not in failed]
        if done:
            summaries = [pd.read_csv(root / run / "summary.csv").assign(run=run) for run in done]
            table = trials.merge(pd.concat(summaries), on="run", suffixes=("", "_scored"))
            write_version(root)
            write_table(root / "sweep.csv", table)
            logger.info(
                f"\n{summary_text(table, (*trials, 'case', 'method'))}\nThe sweep's table is {root / 'sweep.csv'}"
            )
        if done and all((root / run / _VALIDATION).exists() for run in done):
            _rank(root, trials, _why_not_comparable([root / run for run in done]))
        if failed:
            cause = (root / failed[0] / FAILURE).read_text("utf-8").splitlines()[0]
            # Hydra turns any other exception of a callback into a warning.
            raise SystemExit(
                f"Error: {len(failed)} of {len(trials)} trial(s) failed. {root / failed[0] / FAILURE}: {cause} "
                "The same command tries them again."
            )
        shutil.rmtree(root / CACHE, ignore_errors=True)
