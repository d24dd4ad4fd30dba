"""One block by several methods, and what the model's images of it are worth."""

from typing import Any, NamedTuple

import varsfusi
from varsfusi.app.widgets import png_source
from varsfusi.io.recording import Recording
from varsfusi.reporting.images import comparison
from varsfusi.reporting.tables import method_caption
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries


class Preview(NamedTuple):
    picture: str
    checks: str


def checks_in_words(series: DopplerSeries) -> str:
    """Say how well a reconstructed series agrees with SVD, and how much the tissue moved."""
    from varsfusi.io.confounds import confounds_of
    from varsfusi.reconstruction.agreement import POOR_DB
    from varsfusi.reconstruction.finishing import motion_in_words

    sentences = []
    if agreement := series.metadata.get("AgreementWithSvd"):
        apart = f"{agreement['DifferenceDb']:.1f} dB from the SVD of whole blocks"
        if agreement["Poor"]:
            sentences.append(f"Poor agreement: {apart}, where up to {POOR_DB:g} is usual.")
        else:  # which is no sign that it is good: most faults stay below the limit
            sentences.append(f"The model's images are {apart}.")
    if "tissue_motion_rad" in (confounds := confounds_of(series)):
        sentences.append(f"{motion_in_words(confounds)}.")
    return " ".join(sentences)


def preview(
    recording: Recording, block: int, requests: dict[str, dict[str, Any]], range_db: float | None
) -> Preview:
    """`requests` has the arguments of `reconstruct` for the panels Reference, SVD and Model."""
    # These load torch, which the app's start does not wait for.
    from varsfusi.reconstruction.agreement import MOST_FRAMES
    from varsfusi.reconstruction.plan import make_plan

    images, plans = {}, {}
    for name, request in requests.items():
        plans[name] = plan = make_plan(recording, **request)
        images[method_caption(name, plan.model.conditioning)] = plan.first_image(block)
    model = plans["Model"]
    frames = slice(max(MOST_FRAMES, model.frames * (model.stride or 1)))
    one_block = Recording.from_array(recording.read(block, frames)[None])
    one_block.acquisition, one_block.rig = recording.acquisition, recording.rig
    checks = checks_in_words(varsfusi.reconstruct(one_block, **requests["Model"]))
    title = labelled(f"Block {block}", recording.acquisition.simulated)
    size = recording.acquisition.pixel_size_mm
    figure = comparison(images.pop("Reference"), images, title, False, range_db, 2.8, size)
    return Preview(png_source(figure), checks)
