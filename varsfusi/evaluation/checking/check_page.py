"""The report of a check."""

import pandas as pd
from matplotlib.figure import Figure

from varsfusi.doppler import squares
from varsfusi.evaluation.checking.findings import Findings, frames_in_words
from varsfusi.evaluation.checking.judging import THRESHOLDS, has_sensitivity, usual_rows
from varsfusi.evaluation.checking.measuring import JUDGED_PX, REFERENCE, TUNED_SVDS, Case
from varsfusi.reporting.figures import SMALL_PT, add_legend, entitle, panels
from varsfusi.reporting.images import comparison
from varsfusi.reporting.names import proper_name
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import counted, labelled, listed

_SPACINGS = {False: "in a row", True: "spread over the block"}
_HEADERS = {
    "method": "Method",
    "frames": "Frames",
    "stride": "Stride",
    "sensitivity_kept": "Sensitivity kept",
    **{f"gain_{size}px": f"Gain, {size} px" for size in squares.SIZES_PX},
    "difference_db": "Difference, dB",
    "psnr": "PSNR, dB",
    "passes": "Passes",
    "faults": "Why not",
}


def _name(method: str) -> str:
    return "Reference" if method == REFERENCE else proper_name(method)


def _percent(share: float) -> str:
    return "" if pd.isna(share) else f"{share:.0%}"


def sensitivity_figure(found: Findings) -> Figure:
    """What each number of frames keeps, in a row and spread out. A cross marks what fails the check."""
    table = found.table[found.table["method"] != REFERENCE]
    score = "sensitivity_kept"
    label = "sensitivity kept, % of a whole block's"
    if table[score].isna().all():
        score = f"gain_{JUDGED_PX}px"
        label = "planted response shown, %"
    figure, axes = panels(1, 2, (4.2, 3.0), sharey=True)
    handles = {}
    counts = sorted(set(table["frames"]))
    for plot, (spread, spacing) in zip(axes[0], _SPACINGS.items(), strict=True):
        usual = usual_rows(found.table, spread)
        for number, method in enumerate(table["method"].unique()):
            rows = usual[usual["method"] == method].sort_values("frames")
            style = {
                "ls": "--" if method in TUNED_SVDS else "-",
                "lw": 2.5 if method == found.case.method else 1,
            }
            (handles[_name(str(method))],) = plot.plot(
                rows["frames"], 100 * rows[score], marker=".", color=f"C{number}", **style
            )
            failed = rows[~rows["passes"]]
            plot.plot(failed["frames"], 100 * failed[score], "x", color=f"C{number}", ms=7)
        plot.axhline(100, color="0.6", lw=0.8)
        plot.set_xscale("log", base=2)
        plot.set_xticks(counts, map(str, counts), fontsize=SMALL_PT)
        plot.set(xlabel="frames per image")
        entitle(plot, labelled(f"Frames {spacing}", found.recording.acquisition.simulated))
    (handles["fails the check"],) = axes[0, 0].plot([], [], "kx")
    axes[0, 0].set(ylabel=label, ylim=(0, None))
    add_legend(figure, handles)
    return figure


def _shares(found: Findings) -> pd.DataFrame:
    rows = found.table[found.table["method"] == found.case.method]
    block_frames = found.table["frames"].max()
    table = pd.DataFrame(index=sorted(set(rows["frames"])))
    table["Frames"] = table.index
    table["Share of the pulses"] = [_percent(frames / block_frames) for frames in table.index]
    for spread, spacing in _SPACINGS.items():
        usual = usual_rows(found.table, spread)
        own = usual[usual["method"] == found.case.method].set_index("frames")
        kept = own["sensitivity_kept"].map(_percent) + own["passes"].map({True: "", False: " (fails)"})
        table[f"Sensitivity kept, {spacing}"] = kept.reindex(table.index).fillna("")
    return table


def _pictures(found: Findings) -> Figure:
    (_, reference), *others = found.examples.items()
    window = found.case.frames, found.case.stride
    images = {_name(case.method): image for case, image in others if (case.frames, case.stride) == window}
    acquisition = found.recording.acquisition
    size = acquisition.pixel_size_mm and (acquisition.pixel_size_mm[0], acquisition.pixel_size_mm[-1])
    title = labelled(f"Block {found.blocks[0]}, from {frames_in_words(*window)}", acquisition.simulated)
    return comparison(reference, images, title, pixel_size_mm=size)


def _limits(found: Findings) -> str:
    """The tests that were made."""
    limits = [
        f"a difference of at most {THRESHOLDS.most_difference_db:g} dB",
        f"a gain at {JUDGED_PX} pixels of {THRESHOLDS.least_gain:g} to {THRESHOLDS.most_gain:g}",
    ]
    if not has_sensitivity(found.table):
        return f"Sensitivity could not be measured. A method passed with {listed(limits)}."
    limits.append(
        f"at least {THRESHOLDS.least_of_svds_dprime:.0%} of the sensitivity of the best tuned SVD of the same frames"
    )
    return (
        f"Sensitivity is d' at {JUDGED_PX} pixels: the change over its standard deviation between blocks. "
        f"A method passed with {listed(limits)}."
    )


def _add_methods(page: Page, found: Findings) -> None:
    whole: Case = next(iter(found.examples))
    rate_hz = found.recording.acquisition.frame_rate_hz
    sizes = listed([str(size) for size in squares.SIZES_PX])
    case = found.case
    plane = "the middle plane of " if len(found.recording.image_shape) == 3 else ""
    page.method(
        f"We checked the neural network {_name(case.method)} (after Tolooshams et al.), from "
        f"{frames_in_words(case.frames, case.stride)}, on {plane}{counted(len(found.blocks), 'block')} of "
        f"{whole.frames} frames at {rate_hz:g} Hz. {found.weights} "
        "The reference was each whole block's power Doppler image after an SVD clutter filter "
        f"({found.reference_filter.describe()}; after Demené et al., 2015). "
        "The bundled networks that were scored beside it were trained on simulated data only. "
        "The SVDs of few frames had their rank, gain and smoothing tuned against the reference. "
        f"To test the signal, we raised the power of the blocks' blood by {squares.CHANGE:.0%} in squares of "
        f"{sizes} pixels. Gain is the relative change that a method showed, over the reference's. The difference is "
        "the root mean square in dB between the median images, with bright pixels weighing more. "
        f"{_limits(found)} These limits were set on simulated recordings.",
        "svd",
        "vars",
    )


def check_page(found: Findings) -> Page:
    page = Page(f"Check of {found.recording.name}", found.recording.acquisition.simulated)
    with page.at_top():
        page.heading(found.headline)
        page.text(f"{found.reason} {found.fewest_frames}")
        page.warnings(found.warnings)
        page.text("Run next:")
        page.code(found.next_command)
        page.notes([f"The reference's filter: {found.reference_filter.describe()}.", *found.notes])
        page.notes([f"Assumed: {text}" for text in found.recording.assumptions])
        page.figure(sensitivity_figure(found), "What each number of frames keeps.", "sensitivity")
    page.section("How few frames do I need?")
    page.text(
        f"For {_name(found.case.method)}. Sensitivity is how clearly one image shows a response of {JUDGED_PX} x "
        f"{JUDGED_PX} pixels, beside the reference of the whole block. If the noise of images is independent, 50% "
        "needs four times the trials for the same result. Frames in a row can instead give several images per block."
    )
    page.table(_shares(found))
    page.notes(
        [
            "These come from a few blocks, so differences of ten points or less mean little.",
            "A share above 100% means that the reference's filter removes blood which the model keeps.",
        ]
    )
    page.section("The pictures")
    page.figure(
        _pictures(found), "One block by each method, and its error against the reference.", "pictures"
    )
    page.section("All scores")
    page.text("A gain of 1 keeps a response whole. check.csv has these rows, and what each SVD was tuned to.")
    table = found.table.round(2)
    page.table(
        table.assign(
            method=table["method"].map(_name), sensitivity_kept=table["sensitivity_kept"].map(_percent)
        ),
        _HEADERS,
    )
    _add_methods(page, found)
    return page
