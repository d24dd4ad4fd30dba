"""`correct_motion` and `brain_mask`: the first steps of every analysis, by themselves."""

import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.errors import blame, choose
from varsfusi.io.atomic import refuse_existing
from varsfusi.io.bids import stem
from varsfusi.io.confounds import confounds_of
from varsfusi.io.events import known_events
from varsfusi.io.lengths import assumed_pixel_mm, length_words
from varsfusi.reporting.courses import carpet_figure
from varsfusi.reporting.figures import save_figure
from varsfusi.reporting.progress import Ticker
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import SeriesLike, as_series
from varsfusi.series.saving import check_output
from varsfusi.signals.gaps import counted_series_mean, prepare_around_gaps
from varsfusi.signals.masks import MaskLike, automatic_mask
from varsfusi.signals.motion import DISPLACEMENT


def carpet_path(series: Path) -> Path:
    return series.with_name(f"{stem(series).removesuffix('_pwd')}_carpet.png")


@dataclass(repr=False, eq=False)
class MotionResult:
    """A series with the brain held still."""

    series: DopplerSeries
    """Its `confounds` include the parameters."""
    parameters: pd.DataFrame
    """A row per image: how far the brain was from its usual place, in mm and degrees, and the frame displacement."""
    carpets: dict[str, np.ndarray]
    """z scores (voxels, images) of a few voxels, as recorded and corrected."""

    def __repr__(self) -> str:
        return f"<MotionResult: {labelled(f'frame displacement {displacement_words(self)}', self.series.simulated)}>"

    def plot(self) -> Figure:
        """The frame displacement, over a carpet of voxels against time before and after the correction."""
        series = self.series
        times_s = np.arange(len(series), dtype=float) if series.onsets_s is None else series.centres_s()
        figure = carpet_figure(
            times_s,
            self.carpets,
            self.parameters[DISPLACEMENT],
            title=labelled("", series.simulated),
            assumed_mm=assumed_pixel_mm(series.pixel_size_mm),
        )
        if series.onsets_s is None:
            figure.axes[len(self.carpets)].set_xlabel("image")
        return figure

    def save(self, path: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write the series, whose confounds hold the parameters, and with `report` the plot as NAME_carpet.png."""
        refuse_existing(picture := carpet_path(Path(path).expanduser()), overwrite)
        written = self.series.save(path, overwrite)
        if report:
            save_figure(self.plot(), picture)
        else:
            picture.unlink(missing_ok=True)  # it would show an earlier correction
        return written


def displacement_words(result: MotionResult) -> str:
    moved_mm = result.parameters[DISPLACEMENT]
    assumed_mm = assumed_pixel_mm(result.series.pixel_size_mm)
    mean, most = (length_words(length_mm, assumed_mm) for length_mm in (moved_mm.mean(), moved_mm.max()))
    return f"{mean} on average, and {most} at most"


def correct_motion(
    series: SeriesLike,
    output: str | os.PathLike[str] | None = None,
    *,
    correction: str = "rigid",
    mask: MaskLike | None = None,
    report: bool = True,
    overwrite: bool = False,
) -> MotionResult:
    """Move every image so that the brain stays in its usual place. The series is held in memory.

    Args:
        output: Where to save the result.
        correction: `rigid` undoes shifts and turns, and `nonrigid` also smooth bending.
        mask: `auto`, an array (z, [y,] x) or an image's path. Motion is measured where it is not 0.
        report: Draw the carpet plot beside the output.
    """
    choose("motion correction", correction, "rigid", "nonrigid")
    opened = as_series(series)
    if output is not None:
        check_output(path := Path(output).expanduser(), overwrite, [opened.path])
        refuse_existing(carpet_path(path), overwrite)
    upright = opened.upright()
    with blame(opened.path):
        earlier = confounds_of(opened)
        events = known_events(opened)
        images = upright.read()
        ticker = Ticker("step", 2 * len(images))
        preparation = prepare_around_gaps(
            images, upright.grid, correction, mask, upright.holds_power(images), ticker
        )
    assert preparation.motion is not None
    parameters = preparation.motion.parameters()
    if (assumed_mm := assumed_pixel_mm(opened.pixel_size_mm)) is not None:
        warnings.warn(
            f"The pixel size is unknown, so the confounds that end in _mm take a pixel for {assumed_mm:g} mm, and "
            "are no true lengths. Pass --pixel-size.",
            stacklevel=2,
        )
    corrected = replace(
        opened,
        reader=lambda part: upright.grid.to_stored(images[part]),
        metadata=opened.metadata | {"MotionCorrection": correction},
        events=events,
        confounds=pd.concat([earlier.drop(columns=list(parameters), errors="ignore"), parameters], axis=1),
    )
    result = MotionResult(corrected, parameters, preparation.carpets)
    if output is not None:
        result.save(output, overwrite, report)
    return result


def brain_mask(series: SeriesLike) -> np.ndarray:
    """(z, [y,] x): true from the first vessels down, so false in gel and bone. This is the mask `auto`."""
    upright = as_series(series).upright()
    with blame(upright.path):
        mean = counted_series_mean(upright)
        return upright.grid.to_stored(automatic_mask(mean, upright.holds_power(mean)))
