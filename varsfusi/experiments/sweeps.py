"""The trials of a `--multirun` sweep: what they share, how each ends, and the tables across them."""

import gc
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
from varsfusi.io.atomic import write_text
from varsfusi.io.tables import write_table
from varsfusi.models.weights import load_weights
from varsfusi.reporting.figures import panels, save_figure
from varsfusi.reporting.tables import summary_text
from varsfusi.training.callbacks import WEIGHTS

logger = logging.getLogger(__name__)

OVERRIDES = "overrides.txt"
FAILURE = "failed.txt"
CACHE = ".cache"
_FINISHED = ".finished"
_PLOTTED = 40


def run_trial(folder: Path, overrides: Sequence[str], work: Callable[[bool], object]) -> None:
    """Run `work(finished)`, where `finished` says that these overrides ran to their end here before.

    A failure is written to the trial's folder, and the sweep goes on.
    """
    text, mark = "\n".join(overrides), folder / _FINISHED
    finished = mark.exists() and mark.read_text("utf-8") == text
    for stale in (mark, folder / FAILURE):
        stale.unlink(missing_ok=True)
    try:
        work(finished)
        write_text(mark, text)
    except Exception as error:
        expected = error if isinstance(error, InputError) else out_of_memory(error)
        cause = " ".join(str(expected or f"{type(error).__name__}: {error}").split())
        write_text(folder / FAILURE, f"{cause}\n\n{'' if expected else traceback.format_exc()}")
        logger.info(f"Trial {folder.name} failed, and the sweep goes on: {cause}")
    write_text(folder / OVERRIDES, text)
    gc.collect()
    torch.cuda.empty_cache()


def _trials(root: Path) -> pd.DataFrame:
    """A row per trial: its folder's name as `run`, and each key that differs between them."""
    folders = sorted(
        (path.parent for path in root.glob(f"*/{OVERRIDES}")), key=lambda trial: (len(trial.name), trial)
    )
    lines = [(folder / OVERRIDES).read_text("utf-8").splitlines() for folder in folders]
    settings = pd.DataFrame([dict(line.partition("=")[::2] for line in trial_lines) for trial_lines in lines])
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
    axes, places = grid[0, 0], np.arange(len(shown))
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


class SweepTable(Callback):
    """Joins the trials' summaries into `sweep.csv`, and ranks trained ones in `ranking.csv` and `ranking.png`."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        for stale in Path(config.hydra.sweep.dir).glob(f"*/{OVERRIDES}"):  # of an earlier, longer sweep
            stale.unlink()

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        root = Path(config.hydra.sweep.dir)
        trials = _trials(root)
        failed = [run for run in trials["run"] if (root / run / FAILURE).exists()]
        done = [run for run in trials["run"] if run not in failed]
        if done:
            summaries = [pd.read_csv(root / run / "summary.csv").assign(run=run) for run in done]
            table = trials.merge(pd.concat(summaries), on="run", suffixes=("", "_scored"))
            write_table(root / "sweep.csv", table)
            logger.info(
                f"\n{summary_text(table, (*trials, 'case', 'method'))}\nThe sweep's table is {root / 'sweep.csv'}"
            )
        if done and all((root / run / WEIGHTS).exists() for run in done):
            write_table(root / "ranking.csv", ranking := _ranking(root, trials))
            if ranking["validation_psnr"].notna().any():
                _plot(ranking, list(trials)[:-1], root / "ranking.png")
            shown = ranking.drop(columns="failure", errors="ignore").round(2)
            logger.info(
                f"\n{shown.to_string(index=False, na_rep='')}\nThe ranking is {root / 'ranking.csv'}, and ranking.png"
            )
        if failed:
            cause = (root / failed[0] / FAILURE).read_text("utf-8").splitlines()[0]
            # Hydra turns any other exception of a callback into a warning.
            raise SystemExit(
                f"Error: {len(failed)} of {len(trials)} trial(s) failed. {root / failed[0] / FAILURE}: {cause} "
                "The same command tries them again."
            )
        shutil.rmtree(root / CACHE, ignore_errors=True)
