"""Regions' time courses, taken in each run's own grid, and the table of what is active in them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from varsfusi.analysis.denoising import without
from varsfusi.analysis.pipeline import Pipeline, Runs
from varsfusi.analysis.runs import Run
from varsfusi.io.arrays import read_arrays, write_arrays
from varsfusi.io.tables import write_table
from varsfusi.signals.transform import Image
from varsfusi.signals.trials import lags_over, one_image_per_block, period_s

TIME = "time_s"
_MAX_LAGS = 200


def region_traces(run: Run, labels: np.ndarray, names: list[str], pipeline: Pipeline) -> pd.DataFrame:
    """Each region's mean change without the removed components, indexed by time; NaN in images that were left out."""
    series, mean = one_image_per_block(run.open(pipeline)), run.image("stat-mean_pwd").values.ravel()
    voxels = np.flatnonzero((labels.ravel() > 0) & (mean != 0))
    present, rows = np.unique(labels.ravel()[voxels], return_inverse=True)
    scale = 100 / np.abs(mean[voxels]) if run.summary()["unit"] == "%" else 1
    weights = sparse.csr_array((scale / np.bincount(rows)[rows], (rows, voxels)), (len(present), len(mean)))
    traces = np.concatenate([(weights @ piece.reshape(len(piece), -1).T).T for piece in series.pieces()])
    denoising = read_arrays(run.path("denoising.npz"))
    kept, removed = denoising["kept"][:, None], denoising["removed"]
    traces = without(np.where(kept, traces - traces[kept[:, 0]].mean(0), 0), removed)
    index = pd.Index(series.centres_s().round(6), name=TIME)
    return pd.DataFrame(np.where(kept, traces, np.nan), index, [names[label - 1] for label in present])


def write_traces(table: Path, exact: Path, traces: pd.DataFrame) -> None:
    """The `table` is in the layout that `varsfusi decode` reads. `exact` keeps every digit and every name as it is."""
    write_table(table, traces.round(5).reset_index(allow_duplicates=True))
    write_arrays(
        exact, values=traces.to_numpy(), time_s=traces.index.to_numpy(), names=np.array(traces.columns, str)
    )


def read_traces(exact: Path) -> pd.DataFrame:
    arrays = read_arrays(exact)
    return pd.DataFrame(arrays["values"], pd.Index(arrays["time_s"], name=TIME), arrays["names"])


def common_lags_s(runs: list[Run], settings: Runs) -> np.ndarray:
    """Times from the event that cover the longest trial, at the first run's pace."""
    longest = max(trial["duration"] for run in runs for trial in run.summary()["trials"] if trial["accepted"])
    before, after = settings.baseline_s, longest + settings.after_s
    period = max(
        period_s(read_traces(runs[0].path("regions.npz")).index.to_numpy()), (before + after) / _MAX_LAGS
    )
    return (period * (lags_over(before, after, period) + 0.5)).round(6)


def trial_courses(traces: pd.DataFrame, onsets_s: np.ndarray, lags_s: np.ndarray) -> np.ndarray:
    """(trials, regions, lags), each less its mean before the event."""
    times_s, wanted = traces.index.to_numpy(), np.add.outer(onsets_s, lags_s)
    courses = np.zeros((len(onsets_s), traces.shape[1], len(lags_s)))
    for at, trace in enumerate(traces.to_numpy().T):
        courses[:, at] = np.interp(wanted, times_s, trace, np.nan, np.nan)
    early = np.ma.masked_invalid(courses[..., lags_s < 0])
    return courses - early.mean(-1, keepdims=True).filled(0)


def active_regions(
    t: np.ndarray, significant: np.ndarray, labels: Image, names: list[str], affine: np.ndarray | None
) -> pd.DataFrame:
    """A row per region and sign. A plane counts as thick as its header says; positions are the maps' millimetres."""
    affine = np.eye(4) if affine is None else affine
    rows, voxel_mm3 = [], abs(np.linalg.det(affine[:3, :3]))
    sizes = np.bincount(labels.values.ravel(), minlength=len(names) + 1)
    for sign in (1, -1):
        own = np.where(significant & (sign * t > 0), labels.values, 0)
        counts = np.bincount(own.ravel(), minlength=len(sizes))
        if not len(present := np.flatnonzero(counts[1:]) + 1):
            continue
        for label, peak in zip(present, ndimage.maximum_position(sign * t, own, present), strict=True):
            place = affine @ [peak[-1], peak[0], peak[1] if len(peak) == 3 else 0, 1]
            amount = counts[label], counts[label] * voxel_mm3, 100 * counts[label] / sizes[label]
            rows.append((names[label - 1], *amount, t[peak], *place[:3]))
    columns = [
        "region",
        "voxels",
        "volume_mm3",
        "portion_percent",
        "peak_t",
        "peak_x_mm",
        "peak_y_mm",
        "peak_z_mm",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values("peak_t", key=abs, ascending=False)
