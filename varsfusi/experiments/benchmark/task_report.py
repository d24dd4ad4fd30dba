"""The decoding experiment's part of the report."""

import numpy as np
import pandas as pd

from varsfusi.experiments.benchmark.figures import tasks
from varsfusi.experiments.benchmark.figures.results import Decoded, Key
from varsfusi.experiments.benchmark.origin import marked
from varsfusi.experiments.benchmark.report import Report, add_upsets
from varsfusi.experiments.benchmark.task_scores import CONTRAST_P, FDR
from varsfusi.experiments.benchmark.task_trials import TaskTrials
from varsfusi.experiments.benchmark.upsets import ACCURACY
from varsfusi.reporting.names import method_caption, proper_name
from varsfusi.reporting.tables import footnotes, with_interval
from varsfusi.reporting.words import listed

MEASURES = ("accuracy", "difference", "dice_reference", "dice_truth", "augmentation")


def _captioned(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(method=list(map(method_caption, table["method"], table["conditioning"])))


def readable(summary: pd.DataFrame) -> pd.DataFrame:
    """Accuracies in percent, each with its interval."""
    shown = _captioned(summary)[["case", "method"]]
    for name in (name for name in MEASURES if summary[name].notna().any()):
        factor, digits = (1, 2) if name.startswith("dice") else (100, 1)
        pairs = zip(factor * summary[name], factor * summary[f"{name}_ci"], strict=True)
        shown[name] = [with_interval(*pair, digits) for pair in pairs]
    return shown


def add_summary(page: Report, experiment: str, tables: dict[str, pd.DataFrame]) -> None:
    summary, scores = tables["decoding_summary"], tables["decoding"]
    titles = {case: marked(str(case), rows) for case, rows in scores.groupby("case")}
    summary = summary.assign(case=summary["case"].map(titles))
    with page.at_top():
        for case, rows in list(_captioned(summary).groupby("case", sort=False))[:4]:
            accuracies = [f"{row.method} {row.accuracy:.0%}" for row in rows.itertuples()]
            page.text(f"Trials decoded rightly in {case}: {listed(accuracies)}.")
    meaning = (
        "Accuracy is in percent, for the window that ends with the event. difference is from the ground truth's, and "
        "augmentation is what training on slightly moved copies adds (fig. S7), both in points. Dice is the overlap "
        "of the activation map with the ground truth's (dice_reference), and with the planted response (dice_truth). "
        "Intervals are 95% over animals."
    )
    page.method(
        "Trials were decoded after Norman et al. (2021), with cross-validation. Maps of task against baseline are "
        f"t tests at {page.level(FDR, 'fdr')}, and those of class against class t tests at p < {CONTRAST_P}, "
        "uncorrected.",
        "decoding",
    )
    notes = footnotes(summary.assign(method=summary["method"].map(proper_name)), ("case", "method"))
    caption = f"{marked(experiment, scores)}: decoding from each method's images."
    page.typeset_table(readable(summary), experiment, caption, [meaning, *notes])


def add_case(
    page: Report,
    experiment: str,
    label: str,
    tables: dict[str, pd.DataFrame],
    trials: TaskTrials,
    maps: dict[str, dict[str, np.ndarray]],
) -> None:
    """`maps` are those of the recording of `trials`, by the methods' captions and with the reference first."""
    key = Key(experiment, label)
    scores, curves, confusion = (
        tables[name][tables[name]["case"] == label]
        for name in ("decoding", "decoding_over_time", "decoding_confusion")
    )
    page.results.decoding[key] = Decoded(scores, curves, confusion, trials, maps)
    if not page.has_main_figure:
        with page.at_top():
            page.panels([tasks.accuracies("", label, key), tasks.over_time("", label, key)], "main result")
    title = marked(label, scores)
    page.heading(title)
    add_upsets(page, experiment, title, scores, ACCURACY)
    kinds = (
        tasks.accuracies,
        tasks.over_time,
        tasks.responses,
        tasks.confusions,
        tasks.activation,
        tasks.contrasts,
    )
    page.case_figure(key, [kind("", label, key) for kind in kinds])
