"""How a series' images were made, from its sidecar, as sentences for a report's Methods."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from varsfusi.doppler.filter_settings import FilterSettings
from varsfusi.errors import InputError
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.io.late_events import is_timed_without_gaps
from varsfusi.io.lengths import is_known
from varsfusi.io.series import PlainSeries
from varsfusi.reporting.names import proper_name
from varsfusi.reporting.page import Page
from varsfusi.reporting.words import listed
from varsfusi.signals.trials import AVERAGED

_HASH_DIGITS = 12
_CONDITIONINGS = {
    "anchored": "Its input was whitened, and its output scaled the whitened window's power and was drawn towards the "
    "SVD image above 32 frames. This anchored conditioning is varsfusi's own, and not of the network's paper.",
    "whitened": "Its input was whitened, which is a step of varsfusi and not of the network's paper.",
}


class Origin(NamedTuple):
    """Plain values, which a run's summary keeps as JSON."""

    text: str
    papers: list[str]
    """Keys of PAPERS."""


def _plain(value: object) -> str:
    """A sidecar may hold anything."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _frames(about: Mapping[str, Any]) -> str:
    words = f"{_plain(about['FramesPerImage'])} frames"
    if (stride := about.get("FrameStride", 1)) != 1:
        words += f", taken at a stride of {_plain(stride)} from frames"
    if (rate_hz := about.get("CompoundSamplingFrequency")) is None:
        return f"{words} of unknown rate"
    return f"{words} acquired at {_plain(rate_hz)} Hz"


def weights_in_words(about: Mapping[str, Any]) -> str:
    """From the keys that a sidecar has about them."""
    name = about.get("BundledWeights")
    weights = f"the weights {about['Weights']}" if name is None else f"the bundled weights {name}"
    if "WeightsSha256" in about:
        weights += f" (SHA-256 {str(about['WeightsSha256'])[:_HASH_DIGITS]})"
    if (is_simulated := about.get("WeightsTrainedOnSimulatedData")) is None:
        return f"It had {weights}, whose training data are not recorded."
    if not is_simulated:
        return f"It had {weights}, which were last trained on data that are not marked as simulated."
    return f"It had {weights}, which were trained on simulated data{'' if name is None else ' only'}."


def _filter(about: Mapping[str, Any]) -> str:
    """Empty if the sidecar names none."""
    chosen = f", chosen at the {about['ClutterRankCriterion']}" if "ClutterRankCriterion" in about else ""
    try:
        settings = FilterSettings.from_dict(about.get("ClutterFilterSettings", {}))
    except InputError:
        settings = FilterSettings()
    rank = about.get("ClutterRank", settings.clutter_rank)
    steps = [
        settings.high_pass_hz
        and f"applied a Butterworth high-pass of order {settings.high_pass_order} at {settings.high_pass_hz:g} Hz",
        settings.filter_frames and f"took windows of {settings.filter_frames} frames",
        settings.mask is not None and "found the singular components within a mask",
        rank is not None and f"removed the strongest singular components ({_plain(rank)}{chosen})",
        settings.noise_rank and f"removed the {settings.noise_rank} weakest",
        settings.noise_floor and "subtracted the noise floor",
    ]
    taken = [str(step) for step in steps if step]
    return f"The clutter filter {listed(taken)}." if taken else ""


def _reconstruction(about: Mapping[str, Any]) -> Origin:
    key = str(about["Method"])
    paper_by_prefix = {"varsfusi": "vars", "svd": "svd"}
    papers = [paper for prefix, paper in paper_by_prefix.items() if key.startswith(prefix)]
    cited = {"vars": " (after Tolooshams et al.)", "svd": " (after Demené et al., 2015)"}
    kind = "the neural network " if "Weights" in about or "Conditioning" in about else ""
    name = "singular value decomposition" if key == "svd" else proper_name(key)
    version = f" in varsfusi {about['SoftwareVersions']}" if "SoftwareVersions" in about else ""
    without_weights = "Its weights are not recorded." if kind else ""
    sentences = [
        f"Each power Doppler image was reconstructed from {_frames(about)}, by {kind}{name}"
        f"{''.join(cited[paper] for paper in papers)}{version}.",
        weights_in_words(about) if "Weights" in about else without_weights,
        _CONDITIONINGS.get(str(about.get("Conditioning")), ""),
        _filter(about),
    ]
    if isinstance(tuned := about.get("TunedSettings"), dict):
        values = [f"{name.replace('_', ' ')} {_plain(value)}" for name, value in tuned.items()]
        sentences.append(f"It was tuned on a few whole blocks of the recording, to {listed(values)}.")
    if "MotionCompensation" in about:
        negation = "" if about["MotionCompensation"] else "not "
        sentences.append(f"Tissue motion between frames was {negation}compensated.")
    return Origin(" ".join(filter(None, sentences)), papers)


def _made_elsewhere(about: Mapping[str, Any]) -> Origin:
    labels = {
        "SoftwareName": "software",
        "CompoundSamplingFrequency": "frame rate in Hz",
        "ClutterFilters": "clutter filters",
    }
    stated = [
        f"{label} {listed(list(map(_plain, value))) if isinstance(value, list) else _plain(value)}"
        for key, label in labels.items()
        if (value := about.get(key)) not in (None, "varsfusi")
    ]
    if not stated:
        return Origin("How the images were made is unknown: their files do not record it.", [])
    return Origin(
        f"How the images were made is unknown beyond what their sidecar states: {'; '.join(stated)}.", []
    )


def _sampling(series: PlainSeries) -> list[str]:
    about = series.metadata
    sentences = []
    if is_timed_without_gaps(series):
        sentences.append("The block period was not known, and blocks were assumed to follow without a gap.")
    if "MotionCorrection" in about:
        sentences.append(f"The images had been held still by {about['MotionCorrection']} registration.")
    if AVERAGED in about:
        sentences.append(f"Every {about[AVERAGED]} consecutive images were averaged into one.")
    if (period_s := series.timing.period_s) is not None:
        sentences.append(f"The analysed images were {period_s:.3g} s apart.")
    if series.format == TRACES:
        return [*sentences, "They were given as the mean traces of regions."]
    if not is_known(series.pixel_size_mm):
        return [*sentences, "The pixel size is unknown, so lengths are given in pixels."]
    sizes = " x ".join(f"{size:.3g}" for size in series.pixel_size_mm or ())
    axes = "depth x lateral" if len(series.image_shape) == 2 else "depth x elevation x lateral"
    return [*sentences, f"Voxels measured {sizes} mm ({axes})."]


def origin_of(series: PlainSeries) -> Origin:
    """How the series came about, as it is analysed: after any averaging."""
    about = series.metadata
    if "Method" in about and "FramesPerImage" in about:
        made = _reconstruction(about)
    else:
        made = Origin("", []) if series.simulated else _made_elsewhere(about)
    simulated = "The data were simulated, and not measured." if series.simulated else ""
    return Origin(" ".join(filter(None, [simulated, made.text, *_sampling(series)])), made.papers)


def add_origins(page: Page, origins: Iterable[tuple[str, Origin]]) -> None:
    """Add to the Methods how these named runs came about. If they differ, each account names its runs."""
    names_by_text = defaultdict(list)
    for name, origin in origins:
        names_by_text[origin.text].append(name)
        page.cite(*origin.papers)
    if len(names_by_text) == 1:
        page.method(*names_by_text)
        return
    page.method("The runs' images differ in how they were made.")
    for text, names in names_by_text.items():
        page.method(f"In {listed(names)}: {text}")
