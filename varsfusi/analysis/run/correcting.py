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
    """What `correct_motion` gives: a series with the brain held still, and how it had moved.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> brain = varsfusi.power_doppler(varsfusi.simulate_recording(shape=(32, 32), block_frames=60)[0], 6)
        >>> images = np.stack([brain] * 8)
        >>> images[5] = np.roll(brain, 2, axis=1)  # one image is 2 pixels to the side
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> shifts_mm = varsfusi.correct_motion(series).parameters["shift_lateral_mm"]
        >>> print(f"{shifts_mm[5] - shifts_mm[0]:.1f} mm")
        0.2 mm
    """

    series: DopplerSeries
    """The corrected series. Its `confounds` include the parameters."""
    parameters: pd.DataFrame
    """A row per image, with its shifts in mm and turns in degrees from the usual place, and the frame displacement."""
    carpets: dict[str, np.ndarray]
    """The z scores (voxels, images) of a few voxels, as recorded and as corrected. `plot` draws them."""

    def __repr__(self) -> str:
        return f"<MotionResult: {labelled(f'frame displacement {displacement_words(self)}', self.series.simulated)}>"

    def plot(self) -> Figure:
        """Draw the frame displacement, over a carpet of voxels against time before and after the correction.

        Returns:
            A matplotlib figure.
        """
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
        """Write the corrected series. Its confounds hold the parameters.

        Args:
            path: A name that ends in .nii.gz, .nii, .h5, .mat or .npy.
            overwrite: Replace files of these names. Otherwise they are refused.
            report: Also write the plot, as `NAME_carpet.png`.

        Returns:
            The series' path.
        """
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
        series: A series or its path.
        output: A file to save the corrected series in. By default nothing is written.
        correction: `rigid` undoes shifts and turns, and `nonrigid` also smooth bending.
        mask: `auto` for the mask of `brain_mask`, an array (z, [y,] x), a NIfTI image or its path. Motion is
            measured where it is not 0. By default that is the automatic mask, or everywhere if this covers under
            a quarter of the field.
        report: Draw the carpet plot beside the output.
        overwrite: Replace an output that exists. Otherwise it is refused.

    Returns:
        The corrected series, and each image's shifts and turns.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> brain = varsfusi.power_doppler(varsfusi.simulate_recording(shape=(32, 32), block_frames=60)[0], 6)
        >>> images = np.stack([brain] * 8)
        >>> images[5] = np.roll(brain, 2, axis=1)  # one image is 2 pixels to the side
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> corrected = varsfusi.correct_motion(series).series
        >>> before, after = (np.abs(run[5] - run[0])[:, 4:-4].mean() for run in (series, corrected))
        >>> print(after < before / 5)
        True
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
    """Find the brain by its vessels in the mean image. This is the mask that `mask="auto"` stands for.

    Args:
        series: A series or its path.

    Returns:
        Booleans (z, [y,] x), laid out as the images are. They are true from the first vessels down, so false in gel
        and bone.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> images = np.ones((5, 48, 48))
        >>> images[:, 16:, ::4] = 20  # vessels begin at row 16
        >>> mask = varsfusi.brain_mask(varsfusi.DopplerSeries.from_array(images, pixel_size_mm=0.1))
        >>> print(mask[:12].any(), mask[20:].all())
        False True
    """
    upright = as_series(series).upright()
    with blame(upright.path):
        mean = counted_series_mean(upright)
        return upright.grid.to_stored(automatic_mask(mean, upright.holds_power(mean)))
