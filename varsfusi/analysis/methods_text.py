"""Sentences for a report's Methods paragraph, made from the settings that ran."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.io.lengths import length_words
from varsfusi.reporting.citations import PAPERS
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import counted, listed

_RESPONSES = {
    "auto": "a gamma response that peaks at 1.5 s, or at the best time from 1 to 6 s in a run whose response "
    "was significant at p < 0.01, corrected for all voxels and kernels",
    "claron2021": "the inverse gamma response of Claron et al. (2021)",
    "verhoef2025": "the gamma response of Verhoef et al. (2025)",
    "gamma": "a gamma response that peaks at 1.5 s",
    "boxcar": "no response function",
    "spm": "SPM's response function (Friston et al., 1998)",
    "glover": "the response function of Glover (1999)",
}
_NOISES = {
    "spectrum": "Noise was modelled by its own spectrum",
    "ar1": "Noise was modelled as AR(1) in each voxel",
    "ols": "Noise was taken as white",
}
_TESTS = {
    "fixed": "against zero by fixed effects, which weigh by precision and speak of these recordings alone",
    "onesample": "against zero by a one-sample t test",
    "twosample": "between the values of {by} by Welch's two-sample t test, whose null distribution was averaged "
    "over all voxels' ratios of variance",
    "paired": "between the values of {by} by a paired t test",
}
_ATLAS_PLACEMENTS = {
    "given": "placed by a given transform",
    "none": "placed by its coordinates, without a fit",
    "fitted": "fitted by {kind} registration of its reference image",
    "unchecked": "fitted by {kind} registration on mutual information",
}


class GroupTest(NamedTuple):
    """One that ran."""

    kind: str
    units: str
    """In words, such as `8 subjects`."""
    correction: str


def _length(setting_mm: float, assumed_mm: Collection[float | None]) -> str:
    """What a setting came to. In a run of unknown pixel size, that is a number of pixels."""
    lengths = list(dict.fromkeys(length_words(setting_mm, size) for size in assumed_mm))
    return lengths[0] if len(lengths) == 1 else f"{' or '.join(lengths)}, by the run's pixel size,"


def add_preparation(page: Page, pipeline: Pipeline, assumed_mm: Collection[float | None]) -> None:
    """`assumed_mm` has each run's `assumed_pixel_mm`."""
    motion = pipeline.motion
    denoise = pipeline.denoise
    if motion.correction != "none":
        page.method(
            f"The brain's motion was undone by {motion.correction} registration of each image to the run's median."
        )
    if motion.scrub_mm is not None:
        page.method(
            f"Images with a frame displacement above {_length(motion.scrub_mm, assumed_mm)} were left out."
        )
    if pipeline.mask.file or pipeline.mask.brain != "none":
        kind = "an automatic" if pipeline.mask.brain == "auto" and not pipeline.mask.file else "a given"
        page.method(f"Only voxels within {kind} brain mask were analysed.")
    if pipeline.glm.smoothing_mm:
        deviation = _length(pipeline.glm.smoothing_mm, assumed_mm)
        page.method(f"Images were smoothed with a Gaussian of {deviation} standard deviation.")
    removed = [*pipeline.glm.confounds, *(["the motion parameters"] if motion.confounds else [])]
    if denoise.compcor:
        removed.append(counted(denoise.compcor, "CompCor component") + " (Behzadi et al., 2007)")
    if removed:
        page.method(f"The confounds were {listed(removed)}.", *(["compcor"] if denoise.compcor else []))


def add_model(page: Page, pipeline: Pipeline) -> None:
    glm = pipeline.glm
    quality = pipeline.quality
    if quality.reject:
        least_tsnr = (
            "both 5 and three quarters of its run's median"
            if quality.min_tsnr is None
            else f"{quality.min_tsnr:g}"
        )
        criteria = [
            f"{quality.burst_share:.0%} of the voxels rose to {quality.burst_ratio:g} times their usual power",
            f"its baseline's temporal signal-to-noise ratio was below {least_tsnr}",
            f"before it, {quality.common_share:.0%} of the pairs of subblocks correlated by "
            f"{quality.common_correlation:g}",
            *(
                []
                if quality.min_cnr is None
                else [f"the contrast-to-noise ratio was below {quality.min_cnr:g}"]
            ),
        ]
        page.method(
            f"Following Huang et al. (2025), a trial was rejected if {', or if '.join(criteria)}.", "ofusa"
        )
        page.method(
            "Images in which power jumped and fell back, or that showed another plane, were left out."
        )
    response = f"a gamma response that peaks at {glm.peak_s:g} s" if glm.peak_s else _RESPONSES[glm.response]
    drift = f", beside cosines slower than {glm.drift_s:g} s" if glm.drift_s else ""
    page.method(
        f"Each voxel's percent change was fitted with a general linear model of the events and "
        f"{response}{drift}. {_NOISES[glm.noise]}.",
        *([glm.response] if glm.response in PAPERS else []),
    )
    if glm.regressors or glm.modulators:
        page.method(f"The model also had terms for {listed([*glm.regressors, *glm.modulators])}.")
    if pipeline.denoise.components:
        spared = ", except any that carried the task" if pipeline.denoise.keep_task else ""
        components = counted(pipeline.denoise.components, "principal component")
        page.method(f"The first {components} entered the model as confounds{spared}.")
    if glm.contrasts:
        page.method(
            f"The contrasts were {listed([f'{name} = {text}' for name, text in glm.contrasts.items()])}."
        )


def add_trial_counts(page: Page, trials: pd.DataFrame) -> None:
    """How many of all runs' trials the results rest on, and why the others were left out."""
    if not len(trials):
        return
    reasons = trials.loc[~trials["accepted"].astype(bool), "reason"].value_counts()
    if not len(reasons):
        page.method(f"No trial was left out, of {len(trials)}.")
        return
    counts = "; ".join(f"{reason}: {count}" for reason, count in reasons.items())
    page.method(f"Of {counted(len(trials), 'trial')}, we left out {reasons.sum()} ({counts}).")


def add_registration(page: Page, pipeline: Pipeline, run_count: int) -> None:
    registration = pipeline.registration
    if run_count == 1 and not registration.template and not registration.through_anatomy:
        return
    if registration.kind == "none":
        page.method("Runs were not registered, but met where their coordinates put them.")
        return
    way = ", by way of each session's anatomical scan" if registration.through_anatomy else ""
    template = "a given template" if registration.template else "the study's own average"
    given = ", or by a given transform where there was one" if registration.transforms else ""
    page.method(f"Runs were brought to {template} by {registration.kind} registration{way}{given}.")


def add_regions(page: Page, pipeline: Pipeline, placement: str | None) -> None:
    """`placement` is the `origin` of the atlas's placement, and None without an atlas."""
    atlas = pipeline.atlas
    if placement is None:
        page.method("No atlas was used: the regions were a grid of 4 x 4 tiles of the image.")
        return
    name = atlas.brainglobe or (atlas.labels and Path(atlas.labels).name)
    how = _ATLAS_PLACEMENTS[placement].format(kind=atlas.kind)
    page.method(f"The regions were those of {f'the atlas {name}' if name else 'a given atlas'}, {how}.")
    if atlas.merge_into or atlas.merge_levels:
        page.method("Small regions were merged into their parent structures.")
    if atlas.hemispheres:
        page.method("Each region was split into its left and right half.")


def add_group(page: Page, pipeline: Pipeline, what: str, tests: Sequence[GroupTest]) -> None:
    """Each test of `what`, with the correction that it really had: not every test can be permuted."""
    group = pipeline.group
    units_by_test = dict[tuple[str, str], list[str]]()
    for test in dict.fromkeys(tests):
        units_by_test.setdefault((test.kind, test.correction), []).append(test.units)
    for (kind, correction), units in units_by_test.items():
        page.method(
            f"{what} was tested {_TESTS[kind].format(by=group.by)} ({' or '.join(units)}), "
            f"two-sided at {page.level(group.alpha, correction)}."
        )
        if correction in ("permutation", "cluster"):
            draws = "random rotations of the residuals" if kind == "twosample" else "flips of the signs"
            clusters = f", with clusters formed at p < {group.cluster_p:g}" if correction == "cluster" else ""
            page.method(f"Chance was taken from up to {group.permutations} {draws}{clusters}.")


def add_summaries(page: Page, pipeline: Pipeline) -> None:
    """What a study's page shows beside its maps."""
    if tests := pipeline.glm.f_tests:
        named = listed([f"{name} ({text})" for name, text in tests.items()])
        page.method(
            f"The F tests {named} were made in each run, at {page.level(pipeline.group.alpha, 'fdr')}."
        )
    page.method(
        "A region's time course is the mean over its voxels and the accepted trials, less the mean of the "
        f"{pipeline.runs.baseline_s:g} s before the event; its amplitude, time to peak and width at half height were "
        "read from it. The indices of signal and noise are those of Huang et al. (2025).",
        "ofusa",
    )
