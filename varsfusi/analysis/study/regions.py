"""Regions' time courses, taken in each run's own grid, and the table of what is active in them."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from varsfusi.analysis.pipeline import Pipeline, Runs
from varsfusi.analysis.run.denoising import without_nuisance
from varsfusi.analysis.study.runs import Run
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.grid import Grid
from varsfusi.io.lengths import assumed_pixel_mm, with_true_units
from varsfusi.io.tables import write_table
from varsfusi.signals.transform import Image
from varsfusi.signals.trials import lags_over, period_s

TIME = "time_s"
_MAX_LAGS = 200
_COLUMNS = [
    *("region", "voxels", "volume_mm3", "portion_percent", "peak_t", "peak_x_mm", "peak_y_mm", "peak_z_mm"),
    *("area_mm2", "peak_depth_mm", "peak_elevation_mm", "peak_lateral_mm"),
]


def region_traces(run: Run, labels: np.ndarray, names: list[str], pipeline: Pipeline) -> pd.DataFrame:
    """Each region's mean change without all that the maps leave out, by time; NaN in images that do not count."""
    series = run.corrected(pipeline.runs.image_period_s)
    mean = run.mean_image().values.ravel()
    voxels = np.flatnonzero((labels.ravel() > 0) & (mean != 0) & run.mask().ravel())
    present, regions = np.unique(labels.ravel()[voxels], return_inverse=True)
    delays_s = np.broadcast_to(0.0 if series.delays_s is None else series.delays_s, labels.shape).ravel()
    delays_s, planes = np.unique(delays_s[voxels], return_inverse=True)
    scale = 100 / np.abs(mean[voxels]) if run.summary()["unit"] == "%" else 1
    shares = scale / np.bincount(regions)[regions]
    rows = planes * len(present) + regions
    weights = sparse.csr_array((shares, (rows, voxels)), (len(delays_s) * len(present), len(mean)))
    pieces = (piece.reshape(len(piece), -1) for piece in series.pieces())
    parts = np.concatenate([(weights @ np.where(np.isfinite(piece), piece, mean).T).T for piece in pieces])

    model = read_arrays(run.path("denoising.npz"))
    times_s = series.centres_s()
    kept = model["kept"]
    traces = np.zeros((len(series), len(present)))
    for row, part in enumerate(parts.T):  # each plane's share, brought to the volume's time
        plane, region = divmod(row, len(present))
        traces[:, region] += np.interp(times_s, times_s[kept] + delays_s[plane], part[kept])
    traces = without_nuisance(traces, model["task"], model["nuisance"], kept)
    traces = np.where(kept[:, None], traces - traces[kept].mean(0), np.nan)
    return pd.DataFrame(
        traces, pd.Index(times_s.round(6), name=TIME), [names[label - 1] for label in present]
    )


def write_traces(table: Path, exact: Path, traces: pd.DataFrame) -> None:
    """The `table` is in the layout that `varsfusi decode` reads. `exact` keeps every digit and every name as it is."""
    write_table(table, traces.round(5).reset_index(allow_duplicates=True))
    write_arrays(
        exact, values=traces.to_numpy(), time_s=traces.index.to_numpy(), names=np.array(traces.columns, str)
    )


def read_traces(exact: Path) -> pd.DataFrame:
    arrays = read_arrays(exact)
    return pd.DataFrame(arrays["values"], pd.Index(arrays["time_s"], name=TIME), arrays["names"])


def accepted_durations_s(runs: list[Run], conditions: Collection[str] | None = None) -> list[float]:
    trials = [trial for run in runs for trial in run.summary()["trials"] if trial["accepted"]]
    return [trial["duration"] for trial in trials if conditions is None or trial["trial_type"] in conditions]


def common_lags_s(runs: list[Run], settings: Runs) -> np.ndarray:
    """Times from the event that cover the longest trial, at the first run's pace."""
    longest = max(accepted_durations_s(runs), default=0)
    before = settings.baseline_s
    after = longest + settings.after_s
    period = max(
        period_s(read_traces(runs[0].path("regions.npz")).index.to_numpy()), (before + after) / _MAX_LAGS
    )
    return (period * (lags_over(before, after, period) + 0.5)).round(6)


def trial_courses(traces: pd.DataFrame, onsets_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """(trials, regions, lags), each less its mean before the event."""
    times_s = traces.index.to_numpy()
    wanted = np.add.outer(onsets_s, lags_s)
    courses = np.zeros((len(onsets_s), traces.shape[1], len(lags_s)))
    for region, trace in enumerate(traces.to_numpy().T):
        courses[:, region] = np.interp(wanted, times_s, trace, np.nan, np.nan)
    after = np.searchsorted(times_s, wanted).clip(1, len(times_s) - 1)
    in_pause = np.minimum(wanted - times_s[after - 1], times_s[after] - wanted) > 1.5 * period_s(times_s)
    courses[np.broadcast_to(in_pause[:, None], courses.shape)] = np.nan
    early = np.ma.masked_invalid(courses[..., lags_s < 0])
    return courses - early.mean(-1, keepdims=True).filled(0)


def response_shape(lags_s: np.ndarray, course: np.ndarray) -> tuple[float, float, float]:
    """The largest change after the event with its sign, when it is reached, and the full width at half of it.

    The width is NaN if the course does not fall to half on both sides.
    """
    lags_s, course = lags_s[np.isfinite(course)], course[np.isfinite(course)]
    if not (sizes := np.where(lags_s > 0, np.abs(course), 0)).any():
        return np.nan, np.nan, np.nan
    peak = int(sizes.argmax())
    shares = course / course[peak]
    peak_s = lags_s[peak]
    if (
        0 < peak < len(course) - 1 and (bend := shares[peak - 1] + shares[peak + 1] - 2) < 0
    ):  # the parabola's top
        offset = np.clip((shares[peak - 1] - shares[peak + 1]) / (2 * bend), -0.5, 0.5)
        peak_s += offset * (lags_s[peak + 1] - lags_s[peak - 1]) / 2
    before = np.flatnonzero(shares[:peak] < 0.5)
    after = peak + np.flatnonzero(shares[peak:] < 0.5)
    if not (len(before) and len(after)):
        return course[peak], peak_s, np.nan
    rise = [before[-1], before[-1] + 1]
    fall = [after[0], after[0] - 1]
    return (
        course[peak],
        peak_s,
        np.interp(0.5, shares[fall], lags_s[fall]) - np.interp(0.5, shares[rise], lags_s[rise]),
    )


def response_table(names: list[str], lags_s: np.ndarray, courses: np.ndarray) -> pd.DataFrame:
    """A row per region of `courses` (regions, lags) that has one."""
    rows = [(name, *response_shape(lags_s, course)) for name, course in zip(names, courses, strict=True)]
    return pd.DataFrame(rows, columns=["region", "amplitude", "time_to_peak_s", "width_s"]).dropna(
        subset="amplitude"
    )


def active_regions(t: np.ndarray, significant: np.ndarray, labels: Image, names: list[str]) -> pd.DataFrame:
    """A row per region and sign. A plane has an area, and for its volume counts as thick as its header says."""
    grid = labels.grid or Grid(t.shape)
    rows = []
    lateral_mm, depth_mm, elevation_mm = grid.spacing_mm if grid.has_size else np.ones(3)
    area_mm2 = lateral_mm * depth_mm if t.ndim == 2 else np.nan
    sizes = np.bincount(labels.values.ravel(), minlength=len(names) + 1)
    for sign in (1, -1):
        active = np.where(significant & (sign * t > 0), labels.values, 0)
        counts = np.bincount(active.ravel(), minlength=len(sizes))
        if not len(present := np.flatnonzero(counts[1:]) + 1):
            continue
        for label, peak in zip(present, ndimage.maximum_position(sign * t, active, present), strict=True):
            count = counts[label]
            place = grid.position_mm(peak)
            amounts = count, count * lateral_mm * depth_mm * elevation_mm, 100 * count / sizes[label]
            rows.append(
                (names[label - 1], *amounts, t[peak], *place, count * area_mm2, *grid.along_axes_mm(place))
            )
    table = pd.DataFrame(rows, columns=_COLUMNS).sort_values("peak_t", key=abs, ascending=False)
    table = table if t.ndim == 2 else table.drop(columns="area_mm2")
    return with_true_units(table, assumed_pixel_mm(grid.pixel_size_mm if grid.has_size else (1, 1)))
