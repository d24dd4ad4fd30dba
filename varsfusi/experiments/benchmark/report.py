"""The benchmark's report."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from varsfusi.evaluation.intervals import paired
from varsfusi.evaluation.scoring import REFERENCE, Scores
from varsfusi.experiments.benchmark.claims import HELD, NOT_RUN, judge_claims, verdict
from varsfusi.experiments.benchmark.figures import imaging, paper
from varsfusi.experiments.benchmark.figures.layout import Panel, compose, notes, wrapped
from varsfusi.experiments.benchmark.figures.results import Key, Results
from varsfusi.experiments.benchmark.origin import marked
from varsfusi.experiments.benchmark.upsets import PSNR, YARDSTICKS, Measure, find_upsets, in_brief, in_full
from varsfusi.reporting.images import comparison
from varsfusi.reporting.names import SCORE_NAMES, method_caption, proper_name
from varsfusi.reporting.page import FIGURES, TABLES, Page
from varsfusi.reporting.tables import footnotes, readable, with_interval
from varsfusi.reporting.typeset import is_typeset_table
from varsfusi.reporting.words import counted, listed

_MOST_OPEN_UPSETS = 4
_SIGNAL_CAPTION = (
    "Blood's power is raised by 20% in squares. The gain is the change that a method shows, over the ground truth's. "
    "d' is that change over its scatter between blocks. Oracle-fUSI is about the most that the same frames can give."
)


class Report(Page):
    """A page that gathers its cases' results, since one of the paper's figures spans several experiments."""

    def __init__(self, simulated: bool) -> None:
        super().__init__("Benchmark", simulated)
        self.results = Results()
        self.upsets: list[str] = []
        """For the top of the page: a line for each case in which a network is beaten."""

    def panels(self, panels: list[Panel], name: str) -> None:
        if figure := compose(panels, self.results):
            self.figure(figure, notes(panels, self.results), name)

    def case_figure(self, key: Key, panels: list[Panel]) -> None:
        """Those of a case's panels that none of the paper's figures shows."""
        self.panels([panel for panel in panels if not paper.shows(panel)], f"{key.experiment} {key.case}")
        if numbers := paper.numbers_showing(key):
            self.notes([f"See the paper's figures below: {listed(numbers)}."])

    def earlier_files(self, folder: Path) -> list[Path]:
        names = [f"{figure.stem}.{kind}" for figure in paper.FIGURES for kind in ("png", "pdf")]
        figures = [file for name in names for file in (folder / FIGURES).glob(name)]
        tables = filter(is_typeset_table, (folder / TABLES).glob("*"))
        return [*super().earlier_files(folder), *figures, *tables]


def start(scale: str, data: list[str], command: str) -> Report:
    page = Report(simulated=any("(simulated)" in line for line in data))
    page.method(f"The command was: {command.strip()}. Its scale was {scale}.")
    for line in data:
        page.method(f"{line.rstrip('.')}.")
    page.method(
        "Means and 95% intervals are over animals. Methods are ranked by PSNR (psnr), the peak signal-to-noise ratio "
        "against the ground truth, which is the whole block's SVD image. The paper's PSNR (psnr_paper) takes its "
        "range from both images. A response gain of 1 keeps a planted change at its size. Tuned SVD-fUSI has its "
        "rank, gain and smoothing chosen on validation blocks, as Adaptive SVD and Block-wise SVD have their cut, "
        "gain and smoothing. rt and vars are bundled, and had their own, longer "
        "training, on simulated data only; the other learned methods share one budget. The design follows "
        "Tolooshams et al., and the SVD clutter filter Demené et al. (2015). Two methods were compared by their "
        "differences, paired by animal, with 95% intervals.",
        "vars",
        "svd",
    )
    return page


def _add_opening(page: Page, title: str, scores: Scores) -> None:
    """The first case that is scored leads the report."""
    ranked = scores.summary().dropna(subset="psnr").sort_values("psnr", ascending=False)
    usable = ranked[~ranked["method"].isin(YARDSTICKS)]
    results = [
        f"{method_caption(row.method, row.conditioning)} {row.psnr:.1f} dB"
        for row in (usable if len(usable) else ranked).head(4).itertuples()
    ]
    with page.at_top():
        page.text(
            f"In {title}, the images closest to the ground truth were those of {listed(results)}, by PSNR."
        )
        figure = comparison(
            scores.example[REFERENCE],
            {wrapped(name): image for name, image in scores.pictures().items()},
            title,
            pixel_size_mm=scores.pixel_size_mm,
            reference_name=proper_name(REFERENCE),
        )
        caption = (
            "One scored block, and each method's error. The ground truth uses all of the block's frames."
        )
        page.figure(figure, caption, "main result")


def add_upsets(page: Report, experiment: str, title: str, rows: pd.DataFrame, measure: Measure) -> None:
    """Say which networks a method that is not learned beats in one case, and keep a line for the top."""
    if upsets := list(find_upsets(rows, measure)):
        page.text(f"In {title}: {' '.join(in_full(upsets))}")
        page.upsets.append(f"{experiment}: {title}. {in_brief(upsets)}")


def add_upsets_in_brief(page: Report) -> None:
    """Say at the top where a method that is not learned beats a network."""
    if not page.upsets:
        return
    with page.at_top():
        page.text(
            f"A method that is not learned beats a network in {counted(len(page.upsets), 'case')}. "
            "Differences are paired by animal and have 95% intervals; each case gives their sizes."
        )
        many = len(page.upsets) > _MOST_OPEN_UPSETS
        with page.folded("Where a network is beaten") if many else nullcontext():
            for line in page.upsets:
                page.text(line)


def add_case(
    page: Report, experiment: str, label: str, varied: str | None, points: dict[Any, Scores]
) -> None:
    key = Key(experiment, label, varied)
    title = marked(label, *(scores.images for scores in points.values()))
    page.heading(title)
    summary = imaging.summary_of(points, varied)
    named = summary.assign(method=summary["method"].map(proper_name))
    keep = (varied, "method") if varied else ("method",)
    page.typeset_table(
        readable(named, keep).rename(columns=SCORE_NAMES),
        f"{experiment} {label}",
        f"{experiment}: {title}. Means over animals, with 95% intervals.",
        footnotes(named, keep),
    )
    scored = {value: scores for value, scores in points.items() if len(scores.images)}
    if not scored:
        return
    page.results.imaging[key] = scored
    titles = {value: f"{title}, {varied} {value}" if varied else title for value in scored}
    for value, scores in scored.items():
        add_upsets(page, experiment, titles[value], scores.images, PSNR)
    last_value = list(scored)[-1]
    if not page.has_main_figure:
        _add_opening(page, titles[last_value], scored[last_value])
    if len((last := scored[last_value]).responses):
        shown = f"{title}, {varied} {last_value}" if varied else title
        page.figure(replace(last, title=shown).plot_signal(), _SIGNAL_CAPTION, f"{experiment} {label} signal")
    quality = imaging.curves if varied else imaging.distributions
    page.case_figure(
        key, [quality("", label, key, scores=imaging.WITH_RESPONSE), imaging.examples("", label, key)]
    )


def add_recipe_choice(page: Report, images: pd.DataFrame, summary: pd.DataFrame) -> None:
    """Each network's lead over the tuned SVD at each level of tissue, from the cases that vary `tissue_db`."""
    if not len(images):
        return
    page.heading("Which recipe does your data need?")
    rows = []
    for level, scored in images.groupby("value"):
        row = {"tissue_db": level, "clutter_db": f"{scored['clutter_db'].median():.0f}"}
        rival = scored[scored["method"] == "svd_tuned"]
        for (method, conditioning), of_method in (
            scored.groupby(["method", "conditioning"]) if len(rival) else []
        ):
            lead = paired([(1, of_method), (-1, rival)], "psnr")
            text = with_interval(lead.mean, lead.half_width, 2)
            ahead = verdict(lead) == HELD
            row[method_caption(method, conditioning)] = f"{text}, ahead" if ahead else text
        rows.append(row)
    page.text(
        "The PSNR of each network less that of Tuned SVD-fUSI, in dB. tissue_db is the stand-in's setting, and "
        "clutter_db what is measured in its blocks. `varsfusi evaluate data=custom data.root=PATH methods=[svd]` "
        "prints the clutter_db of your own: take a recipe that is ahead in that row."
    )
    caption = (
        f"{marked('The lead of each network over Tuned SVD-fUSI', images)}: PSNR in dB, with 95% intervals."
    )
    page.typeset_table(pd.DataFrame(rows), "recipe choice", caption)
    once = summary.drop_duplicates(["value", "method", "conditioning"]).rename(columns={"value": "tissue_db"})
    page.figure(
        imaging.curves_figure(once, "tissue_db", marked("Both recipes", images), page.results), name="recipes"
    )


def add_paper_figures(page: Report) -> None:
    """Each figure of the paper for which at least one panel has data."""
    drawable = [
        figure for figure in paper.FIGURES if any(panel.has_data(page.results) for panel in figure.panels)
    ]
    if drawable:
        page.section("The paper's figures")
        page.text("These are this run's results, under the numbers and letters of Tolooshams et al.")
    for figure in drawable:
        if drawn := compose(figure.panels, page.results):
            page.print_figure(drawn, figure.caption(page.results), figure.stem)


def _tested(verdicts: pd.DataFrame) -> pd.DataFrame:
    return verdicts[~verdicts["evidence"].str.startswith(NOT_RUN)]


def _tally(verdicts: pd.Series) -> str:
    return listed([f"{count} {name}" for name, count in verdicts.value_counts().items()])


def _claims_in_brief(tested: pd.DataFrame) -> str:
    sentences = [f"Of the paper's claims that were tested: {_tally(tested['verdict'])}."]
    by_paper = tested.loc[tested["verdict_psnr_paper"] != "", "verdict_psnr_paper"]
    if len(by_paper):
        sentences.append(f"Those about PSNR, by the paper's own definition of it: {_tally(by_paper)}.")
    if count := tested["simulated"].sum():
        sentences.append(f"Simulated data are behind {count} of the {len(tested)}.")
    return " ".join(sentences)


def add_claims(page: Report, tables: dict[str, pd.DataFrame]) -> None:
    verdicts = judge_claims(tables, proper_name)
    tested = _tested(verdicts)
    if len(tested):
        with page.at_top():
            page.text(_claims_in_brief(tested))
    page.section("The paper's claims")
    page.text(
        "Each rests on differences that are paired by animal and seed, with 95% intervals. It is held if every "
        "interval lies on its side, not held if one lies on the other, and else undecided. A verdict is about "
        "these data, this scale and the conditioning that it names; only conditioning none is the paper's recipe."
    )
    by_paper = verdicts["verdict_psnr_paper"] + ". " + verdicts["evidence_psnr_paper"]
    basis = verdicts["rests_on"] + "; " + verdicts["over"]
    table = {
        "Claim": verdicts["claim"],
        "Verdict": verdicts["verdict"] + ". " + verdicts["evidence"],
        "By the paper's PSNR": by_paper.where(verdicts["verdict_psnr_paper"] != "").loc[tested.index],
        "Rests on": basis.loc[tested.index],
        "Conditioning": verdicts["conditioning"],
        "The same with no network": verdicts["evidence_conditioning_alone"],
    }
    caption = "The claims of Tolooshams et al., judged by paired differences with 95% intervals."
    page.typeset_table(pd.DataFrame(table), "claims", caption, holds_sentences=True)


def claims_text(verdicts: pd.DataFrame) -> str:
    """The verdicts as text for a terminal: a line for each claim whose experiment ran."""
    lines = []
    for row in _tested(verdicts).itertuples():
        by_paper = f"by psnr_paper: {row.verdict_psnr_paper}" if row.verdict_psnr_paper else ""
        about = "; ".join(filter(None, [by_paper, row.conditioning, row.rests_on]))
        lines.append(f"{row.verdict:>9}  {row.claim} [{about}]\n")
    return "".join(lines)


def add_timing(page: Report, experiment: str, label: str, table: pd.DataFrame) -> None:
    key = Key(experiment, label)
    title = marked(label, table)
    page.results.timing[key] = table
    page.heading(title)
    page.typeset_table(
        table.assign(method=table["method"].map(proper_name)).round(1),
        f"{experiment} {label}",
        f"{experiment}: {title}. Time per image.",
        [imaging.TIMING_NOTE],
    )
    page.case_figure(key, [imaging.costs("", label, key)])
