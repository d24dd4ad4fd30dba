"""An earlier day's trials, and their alignment to today's images."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.bmi import store
from varsfusi.bmi.preprocessing import BUFFER_IMAGES, FEATURE_IMAGES, RollingBuffer
from varsfusi.decoding.directions import required_label
from varsfusi.errors import InputError, blame
from varsfusi.io.arrays import read_arrays
from varsfusi.io.events import events_for
from varsfusi.io.grid import Grid
from varsfusi.reporting.figures import save_figure
from varsfusi.reporting.maps import overlay_figure
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.series.opening import open_series
from varsfusi.signals.gaps import counted_series_mean
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, sharing_sizes, write_transform
from varsfusi.signals.trials import one_image_per_block, period_s

ANATOMY = "anatomy.npz"


def as_plane(series: DopplerSeries) -> DopplerSeries:
    """As it is stored, which is how a scanner would send it; upright if only then it is one plane."""
    return series if len(series.image_shape) == 2 else series.upright()


def loop_images(series: DopplerSeries) -> DopplerSeries:
    """One finite image per block. Those that do not count are left out, as if the scanner had never sent them.

    A lost part of an image gets the mean, which the loop's z-scores make about 0.
    """
    series = as_plane(series)
    counts = np.concatenate(
        [np.nan_to_num(piece).reshape(len(piece), -1).any(1) for piece in series.pieces()]
    )
    series = one_image_per_block(series.excluding(~counts))
    assert series.excluded is not None
    if series.excluded.all():
        raise InputError("holds no image that counts", "Check it with `varsfusi info`.")
    counted = series.select(~series.excluded)
    mean = counted_series_mean(counted)

    def read(part: slice) -> np.ndarray:
        images = counted[part]
        return np.where(np.isfinite(images), images, mean)

    return replace(counted, reader=read)


def decisions(events: pd.DataFrame, ends_s: np.ndarray) -> Iterator[tuple[int, int]]:
    """For each event: how many images are complete when it ends, and its direction.

    Events that end before the third image or well after the last are left out.
    """
    events = events.dropna(subset="trial_type")
    if events["duration"].isna().any():
        raise InputError(
            "a trial has no duration", "Give the time from the cue to the end of the memory period."
        )
    for end_s, name in zip(events["onset"] + events["duration"], events["trial_type"], strict=True):
        count = int(np.searchsorted(ends_s, end_s + 1e-6, "right"))
        if count >= FEATURE_IMAGES and end_s < ends_s[count - 1] + 2 * period_s(ends_s):
            yield count, required_label(name)


@dataclass(frozen=True)
class EarlierDay:
    features: np.ndarray
    """(trials, 3, z, x)."""
    labels: np.ndarray
    anatomy: np.ndarray
    pixel_size_mm: tuple[float, ...] | None = None

    @classmethod
    def read(cls, path: Path, today: np.ndarray | None = None) -> "EarlierDay":
        """From a session's folder, or from a Doppler series with its events.

        If both days have an affine, `today` being one, the images are laid out as today's are.
        """
        with blame(path):
            features, labels, known = cls._of_session(path) if path.is_dir() else cls._of_series(path)
            if len(set(labels)) < 2:
                raise InputError(
                    f"has {len(labels)} finished trial(s), and two directions are needed to pretrain"
                )
        grid = Grid(features[0].shape[1:], known.pop("affine"))
        day = cls(np.stack(features), np.array(labels), **known)
        wanted = Grid(grid.shape, today)
        if not grid.meets(wanted) or day.anatomy is None:
            return day
        images = [
            wanted.upright.to_stored(grid.upright.from_stored(values))
            for values in (day.features, day.anatomy)
        ]
        swapped = np.abs(wanted.upright.turn_from_stored.T @ grid.upright.turn_from_stored)[0, 0] == 0
        size = day.pixel_size_mm[::-1] if swapped and day.pixel_size_mm else day.pixel_size_mm
        return cls(images[0], day.labels, images[1], size)

    @staticmethod
    def _of_session(folder: Path) -> tuple[list[np.ndarray], list[int], dict]:
        settings = store.read_settings(folder)
        size, affine = settings.get("pixel_size_mm"), settings.get("affine")
        trials = [
            trial for trial in store.read_trials(folder).values() if trial.label
        ]  # also the failed ones
        known = {
            "anatomy": read_arrays(folder / ANATOMY).get("anatomy"),
            "pixel_size_mm": tuple(size) if size else None,
            "affine": np.array(affine, float) if affine else None,
        }
        return [trial.features for trial in trials], [trial.label for trial in trials], known

    @staticmethod
    def _of_series(path: Path) -> tuple[list[np.ndarray], list[int], dict]:
        series = loop_images(open_series(path))
        features = []
        labels = []
        if len(series.image_shape) != 2:
            raise InputError("holds volumes, and the closed loop takes one plane")
        buffer = RollingBuffer()
        read = 0
        for count, label in sorted(decisions(events_for(series), series.ends_s())):
            buffer.extend(series[max(read, count - BUFFER_IMAGES) : count])
            read = count
            features.append(buffer.features())
            labels.append(label)
        return (
            features,
            labels,
            {"anatomy": series.mean(), "pixel_size_mm": series.pixel_size_mm, "affine": series.affine},
        )

    def aligned(self, today: Image, given: Transform | None, folder: Path) -> np.ndarray:
        """The features on today's grid. Leaves `alignment.png` and `alignment.json` in `folder`."""
        earlier, today = sharing_sizes(Image(self.anatomy, self.pixel_size_mm), today)
        transform, similarity = (given, 1.0) if given else register(earlier, today)
        panels = {"earlier day, as it was": Transform(), "earlier day, aligned": transform}
        moved_anatomy = {name: panel.apply(earlier, today) for name, panel in panels.items()}
        figure = overlay_figure(today.values, moved_anatomy, today.pixel_size_mm)
        save_figure(figure, folder / "alignment.png")
        write_transform(folder / "alignment.json", transform)
        if similarity < TRUSTED_SIMILARITY:
            raise InputError(
                f"the earlier day does not show today's vessels (correlation {similarity:.2f}), and is not used",
                "Check alignment.png, and start again with --transform.",
            )
        moved = [
            [transform.apply(earlier._replace(values=image), today, fill=0) for image in trial]
            for trial in self.features
        ]
        return np.array(moved)
