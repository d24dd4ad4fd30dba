"""Sentences for a report's Methods paragraph, made from the settings that ran."""

from varsfusi.analysis.pipeline import Pipeline
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import CORRECTIONS, counted, listed

_RESPONSES = {
    "auto": "a gamma response that peaks at 1.5 s, or at the best time from 1 to 6 s in a run whose response "
    "was significant at p < 0.01, corrected for all voxels and kernels",
    "claron2021": "the inverse gamma response of Claron et al. (2021)",
    "verhoef2025": "the gamma response of Verhoef et al. (2025)",
    "gamma": "a gamma response that peaks at 1.5 s",
    "boxcar": "no response function",
    "spm": "SPM's response function",
    "glover": "Glover's response function",
}
_NOISES = {
    "spectrum": "Noise was modelled by its own spectrum",
    "ar1": "Noise was modelled as AR(1) in each voxel",
    "ols": "Noise was taken as white",
}
_TESTS = {
    "two_sample": "Welch's t, whose null distribution was averaged over all voxels' ratios of variance",
    "paired": "a paired t test",
}


def add_preparation(page: Page, pipeline: Pipeline) -> None:
    motion, denoise = pipeline.motion, pipeline.denoise
    if motion.correction != "none":
        page.method(
            f"The brain's motion was undone by {motion.correction} registration of each image to the run's median."
        )
    if motion.scrub_mm is not None:
        page.method(f"Images with a frame displacement above {motion.scrub_mm:g} mm were left out.")
    if pipeline.mask.file or pipeline.mask.brain != "none":
        kind = "an automatic" if pipeline.mask.brain == "auto" and not pipeline.mask.file else "a given"
        page.method(f"Only voxels within {kind} brain mask were analysed.")
    if pipeline.glm.smoothing_mm:
        page.method(
            f"Images were smoothed with a Gaussian of {pipeline.glm.smoothing_mm:g} mm standard deviation."
        )
    removed = [*pipeline.glm.confounds, *(["the motion parameters"] if motion.confounds else [])]
    if denoise.compcor:
        removed.append(counted(denoise.compcor, "CompCor component"))
    if removed:
        page.method(f"The confounds were {listed(removed)}.", *(["compcor"] if denoise.compcor else []))


def add_model(page: Page, pipeline: Pipeline) -> None:
    glm, quality = pipeline.glm, pipeline.quality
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
        page.method(f"Following Huang et al., a trial was rejected if {', or if '.join(criteria)}.", "ofusa")
        page.method(
            "Images in which power jumped and fell back, or that showed another plane, were left out."
        )
    response = f"a gamma response that peaks at {glm.peak_s:g} s" if glm.peak_s else _RESPONSES[glm.response]
    drift = f", beside cosines slower than {glm.drift_s:g} s" if glm.drift_s else ""
    page.method(
        f"Each voxel's percent change was fitted with a general linear model of the events and "
        f"{response}{drift}. {_NOISES[glm.noise]}.",
        "ofusa",
    )
    if glm.regressors or glm.modulators:
        page.method(f"The model also had terms for {listed([*glm.regressors, *glm.modulators])}.")
    if pipeline.denoise.components:
        spared = ", except any that carried the task" if pipeline.denoise.keep_task else ""
        page.method(
            f"The first {counted(pipeline.denoise.components, 'principal component')} went too{spared}."
        )
    if glm.contrasts:
        page.method(
            f"The contrasts were {listed([f'{name} = {text}' for name, text in glm.contrasts.items()])}."
        )


def add_group(page: Page, pipeline: Pipeline) -> None:
    registration, group = pipeline.registration, pipeline.group
    if registration.kind != "none":
        way = ", by way of each session's anatomical scan" if registration.through_anatomy else ""
        template = "a given template" if registration.template else "the study's own average"
        page.method(f"Runs were brought to {template} by {registration.kind} registration{way}.")
    compared = f", and compared by {group.by} with {_TESTS[group.test]}" if group.test in _TESTS else ""
    page.method(
        "A session's runs were pooled by their precision and a subject's sessions by their mean. The highest level "
        f"with several members was tested against zero{compared}. Results are given at p < {group.alpha:g}, "
        f"{CORRECTIONS[group.correction]}."
    )
    if group.test == "two_sample" and group.correction in ("permutation", "cluster"):
        page.method("For two groups, random rotations of the residuals took the place of permutations.")
    if group.correction == "cluster":
        page.method(
            f"Clusters were formed at p < {group.cluster_p:g}, with up to {group.permutations} permutations."
        )
