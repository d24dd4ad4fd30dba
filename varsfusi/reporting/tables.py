"""Score tables for people to read."""

import math
import textwrap

import pandas as pd

from varsfusi.reporting.names import method_caption, proper_name

__all__ = ["FEWEST_FOR_INTERVAL", "footnotes", "method_caption", "readable", "summary_text", "with_interval"]

FEWEST_FOR_INTERVAL = 3
"""With two values, a 95% interval is 13 standard errors to each side, and says nothing."""
_SHOWN = {
    "psnr": 2,
    "psnr_paper": 2,
    "ssim": 3,
    "nmse": 3,
    "gain_1px": 2,
    "gain_3px": 2,
    "gain_10px": 2,
    "dprime_1px": 2,
    "dprime_3px": 2,
    "dprime_10px": 2,
    "gain_speed": 2,
    "response_gain": 2,
    "response_t": 1,
    "false_activation": 4,
}
_ONLY_IN_FILES = ("gain_5", "gain_10", "gain_20")  # response_gain sums them up
_MOST_DIGITS = 12
_LINE_WIDTH = 100
_LONGEST_LABEL = 48
_STATIC_MEAN = (
    "ignores its input, and returns the mean reference of a recording's first blocks. Its psnr is high and its gains "
    "are 0: a good picture is no proof of a signal."
)
_MEANINGS = {
    "anchored": "Conditioning anchored is varsfusi's own step around the network, and not the paper's recipe.",
    "whitened": "Conditioning whitened is varsfusi's own step around the network, and not the paper's recipe.",
    "none": "Conditioning none is the paper's literal recipe.",
}


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)


def with_interval(mean: float, half_width: float, digits: int) -> str:
    if pd.isna(mean):
        return ""
    text = f"{mean:.{digits}f}" if abs(mean) < 1e4 else f"{mean:.2g}"
    return text if pd.isna(half_width) or abs(mean) >= 1e4 else f"{text} ± {half_width:.{digits}f}"


def _users_scores(summary: pd.DataFrame) -> dict[str, int]:
    """Each other column that has an interval, with the decimals that give its smallest value three digits."""
    scores = {}
    for name in summary:
        if f"{name}_ci" in summary and name not in (*_SHOWN, *_ONLY_IN_FILES):
            smallest = min((size for size in summary[name].dropna().abs() if 0 < size < math.inf), default=1)
            scores[name] = min(max(2 - math.floor(math.log10(smallest)), 0), _MOST_DIGITS)
    return scores


def readable(summary: pd.DataFrame, keep: tuple[str, ...] = ("method",)) -> pd.DataFrame:
    """A summary's main scores and the user's own as text, each with its interval. An empty column is left out."""
    table = pd.DataFrame(index=summary.index)
    for name in dict.fromkeys((*keep, "conditioning")):
        if name in summary and summary[name].notna().any():
            table[name] = [_label(value) for value in summary[name]]
    for name, digits in (_SHOWN | _users_scores(summary)).items():
        if name in summary and summary[name].notna().any():
            widths = summary.get(f"{name}_ci", summary[name] * math.nan)
            table[name] = [with_interval(*pair, digits) for pair in zip(summary[name], widths, strict=True)]
    return table


def footnotes(summary: pd.DataFrame, keep: tuple[str, ...] = ("method",)) -> list[str]:
    """What stands under a summary's table: its rows' notes, and what the conditionings mean."""
    lines = []
    for row in summary.to_dict("records"):
        if note := _label(row.get("note")):
            names = filter(None, (_label(row.get(name)) for name in keep))
            lines.append(f"{', '.join(names)}: {note}")
    for name in set(summary.get("method", [])) & {"static_mean", proper_name("static_mean")}:
        lines.append(f"{name} {_STATIC_MEAN}")
    if "animals" in summary and (summary["animals"] < FEWEST_FOR_INTERVAL).any():
        lines.append(f"A mean of fewer than {FEWEST_FOR_INTERVAL} animals has no interval.")
    used = set(summary.get("conditioning", []))
    return lines + [meaning for name, meaning in _MEANINGS.items() if name in used]


def _shortened(label: str) -> str:
    """Its end is kept, where paths and sweeps' values differ."""
    return label if len(label) <= _LONGEST_LABEL else f"...{label[3 - _LONGEST_LABEL :]}"


def terminal_table(table: pd.DataFrame, labels: list[str]) -> str:
    """A table of texts in ASCII, cut into several that each fit 100 columns and begin with the `labels`."""
    table = table.map(lambda cell: str(cell).replace(" ± ", " +-"))
    widths = {name: 1 + max(len(name), *table[name].map(len)) for name in table}
    if (
        len(labels) > 1 and sum(widths[name] for name in labels) > _LINE_WIDTH // 2
    ):  # the first becomes a heading
        groups = table.groupby(labels[0], sort=False)
        return "\n\n".join(
            f"{labels[0]}: {value}\n{terminal_table(rows.drop(columns=labels[0]), labels[1:])}"
            for value, rows in groups
        )
    widths = {name: max(1 + len(name), min(width, 1 + _LONGEST_LABEL)) for name, width in widths.items()}
    parts = [list(labels)]
    for name in (name for name in table if name not in labels):
        if parts[-1] != labels and sum(widths[own] for own in [*parts[-1], name]) > _LINE_WIDTH:
            parts.append(list(labels))
        parts[-1].append(name)
    texts = [table[part].map(_shortened).to_string(index=False) for part in parts]
    return "\n\n".join(texts)


def summary_text(summary: pd.DataFrame, keep: tuple[str, ...] = ("method",)) -> str:
    """The summary as text for a terminal, in ASCII, which every console and log can show."""
    table = readable(summary, keep)
    notes = [textwrap.fill(note, _LINE_WIDTH, subsequent_indent="  ") for note in footnotes(summary, keep)]
    return "\n".join([terminal_table(table, [name for name in dict.fromkeys(keep) if name in table]), *notes])
