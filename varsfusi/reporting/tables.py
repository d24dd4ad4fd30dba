"""Score tables for people to read."""

import math

import pandas as pd

_SHOWN = {"psnr": 2, "psnr_paper": 2, "ssim": 3, "nmse": 3, "response_gain": 2, "false_activation": 4}


def with_interval(mean: float, half_width: float, digits: int) -> str:
    if pd.isna(mean):
        return ""
    text = f"{mean:.{digits}f}" if abs(mean) < 1e4 else f"{mean:.2g}"
    return text if pd.isna(half_width) or abs(mean) >= 1e4 else f"{text} ± {half_width:.{digits}f}"


def readable(summary: pd.DataFrame, keep: tuple[str, ...] = ("method",)) -> pd.DataFrame:
    """A summary's main columns as text, each mean with its interval."""
    table = summary[[name for name in keep if name in summary]].astype(object).fillna("")
    for name, digits in _SHOWN.items():
        if name in summary and summary[name].notna().any():
            table[name] = [
                with_interval(*pair, digits)
                for pair in zip(
                    summary[name], summary.get(f"{name}_ci", summary[name] * math.nan), strict=True
                )
            ]
    if "note" in summary and summary["note"].fillna("").any():
        table["note"] = summary["note"].fillna("")
    return table


def summary_text(summary: pd.DataFrame, keep: tuple[str, ...] = ("method",)) -> str:
    """For a terminal, in ASCII, which every console and log can show."""
    return str(
        readable(summary, keep).map(lambda cell: str(cell).replace(" ± ", " +-")).to_string(index=False)
    )
