"""From scores to faults, and from faults to a verdict."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from varsfusi.doppler.sampling import spread_stride
from varsfusi.evaluation.checking.measuring import JUDGED_PX, REFERENCE, TUNED_SVDS, Case

Verdict = Literal["use", "finetune", "svd"]

FEWEST_BLOCKS_TO_FINETUNE = 4
_LEAST_OF_EXPECTED = 0.6


class Thresholds(NamedTuple):
    most_difference_db: float
    least_gain: float
    most_gain: float
    least_of_svds_dprime: float


THRESHOLDS = Thresholds(most_difference_db=2.25, least_gain=0.7, most_gain=1.4, least_of_svds_dprime=0.8)
"""Set on simulation by scripts/check_rates.py, which also counts their misses and false alarms."""


def _same_frames(table: pd.DataFrame, frames: int, stride: int) -> pd.DataFrame:
    return table[(table["frames"] == frames) & (table["stride"] == stride) & (table["method"] != REFERENCE)]


def row_of(table: pd.DataFrame, case: Case) -> pd.Series:
    return _same_frames(table, case.frames, case.stride).set_index("method", drop=False).loc[case.method]


def tuned_svds(table: pd.DataFrame, frames: int, stride: int) -> pd.DataFrame:
    rows = _same_frames(table, frames, stride)
    return rows[rows["method"].isin(TUNED_SVDS)]


def has_sensitivity(table: pd.DataFrame) -> bool:
    """Whether the third test could be made. It needs the scatter between blocks."""
    return bool(table[f"dprime_{JUDGED_PX}px"].notna().any())


def usual_rows(table: pd.DataFrame, spread: bool) -> pd.DataFrame:
    """The methods' rows of frames in a row, or `spread` over the block. Any other stride is neither."""
    block_frames = table["frames"].max()
    strides = table["frames"].map(lambda frames: spread_stride(block_frames, frames) if spread else 1)
    is_usual = (table["stride"] == strides) & ((table["stride"] > 1) == spread)
    return table[is_usual & (table["method"] != REFERENCE)]


def _faults(row: pd.Series, table: pd.DataFrame, limits: Thresholds) -> list[str]:
    faults = []
    if not row["difference_db"] <= limits.most_difference_db:
        faults.append(f"its picture is {row['difference_db']:.1f} dB from the reference")
    gain = row[f"gain_{JUDGED_PX}px"]
    if np.isnan(gain):
        faults.append("no response could be planted to test it")
    elif not limits.least_gain <= gain <= limits.most_gain:
        faults.append(f"it shows {gain:.0%} of a planted response")
    dprime = f"dprime_{JUDGED_PX}px"
    rival = tuned_svds(table, row["frames"], row["stride"])[dprime].max()
    if rival > 0 and row[dprime] < limits.least_of_svds_dprime * rival:
        faults.append(
            f"it has {row[dprime] / rival:.0%} of the sensitivity of the best SVD of the same frames"
        )
    return faults


def judged(table: pd.DataFrame, limits: Thresholds = THRESHOLDS) -> pd.DataFrame:
    """The table with each row's `faults` in words, and whether it `passes`."""
    faults = [
        "" if row["method"] == REFERENCE else "; ".join(_faults(row, table, limits))
        for _, row in table.iterrows()
    ]
    return table.assign(passes=[not text for text in faults], faults=faults)


def _frames_hold_the_signal(table: pd.DataFrame, case: Case) -> bool:
    """Whether any method shows a response from these frames, about as clearly as so few frames can."""
    rows = _same_frames(table, case.frames, case.stride)
    if rows["sensitivity_kept"].isna().all():
        return bool((rows[f"gain_{JUDGED_PX}px"] >= THRESHOLDS.least_gain).any())
    expected = np.sqrt(case.frames / table["frames"].max())  # if the frames' noise were independent
    return bool((rows["sensitivity_kept"] >= _LEAST_OF_EXPECTED * expected).any())


def verdict_on(table: pd.DataFrame, case: Case, blocks: int, was_finetuned: bool) -> tuple[Verdict, str]:
    """What to do about a case of a `judged` table, and why.

    Args:
        blocks: Of the whole recording.
        was_finetuned: Whether the case's weights have learnt from this recording already.
    """
    row = row_of(table, case)
    if row["passes"]:
        reason = (
            f"Its picture is {row['difference_db']:.1f} dB from the reference, and it shows "
            f"{row[f'gain_{JUDGED_PX}px']:.0%} of a planted response."
        )
        if not np.isnan(kept := row["sensitivity_kept"]):
            reason += f" One image has {kept:.0%} of the sensitivity of a whole block's."
        if not has_sensitivity(table):
            reason += " Its sensitivity was not tested, so noise may hide a response: check more blocks."
        return "use", reason
    failure = f"The model fails: {row['faults']}."
    if not _frames_hold_the_signal(table, case):
        return "svd", f"{failure} No other method shows a response well from these frames either."
    if was_finetuned:
        return "svd", f"{failure} It was fine-tuned on this recording already."
    if blocks < FEWEST_BLOCKS_TO_FINETUNE:
        return (
            "svd",
            f"{failure} Fine-tuning might mend that, but needs {FEWEST_BLOCKS_TO_FINETUNE} blocks or more.",
        )
    return "finetune", f"{failure} These frames do hold the signal, so it may learn to do better."


def fewest_passing(table: pd.DataFrame, method: str, spread: bool) -> pd.Series | None:
    """The row with the fewest frames from which on the method always passes."""
    rows = usual_rows(table, spread)
    rows = rows[rows["method"] == method].sort_values("frames")
    failed = rows.loc[~rows["passes"], "frames"]
    rows = rows[rows["frames"] > (failed.max() if len(failed) else 0)]
    return rows.iloc[0] if len(rows) else None
