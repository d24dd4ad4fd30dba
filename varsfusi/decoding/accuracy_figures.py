"""Pictures of decoding."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from varsfusi.reporting.courses import mark_event
from varsfusi.reporting.figures import add_legend, entitle, panels
from varsfusi.reporting.words import labelled


def _curves(table: pd.DataFrame, summary: dict[str, Any], x: str, label: str, by: str | None) -> Figure:
    figure, axes = panels(1, 1, (6.2, 2.9))
    plot = axes[0, 0]
    plot.axhspan(
        summary["chance_low"], summary["chance_high"], color="C1", alpha=0.15, linewidth=0, label="guessing"
    )
    for name, curve in table.groupby(by, sort=False) if by else [("decoder", table)]:
        plot.plot(curve[x], curve["accuracy"], "o-", markersize=3, label=name)
    plot.set(xlabel=label, ylabel="accuracy", ylim=(0, 1.02))
    plot.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    entitle(plot, labelled("", summary["simulated"]))
    return figure


def accuracy_figure(
    table: pd.DataFrame, summary: dict[str, Any], x: str, label: str, by: str | None = None
) -> Figure:
    """`accuracy` against the column `x`, with a curve for each value of the column `by`."""
    add_legend(figure := _curves(table, summary, x, label, by))
    return figure


def over_time_figure(table: pd.DataFrame, summary: dict[str, Any], duration_s: float | None) -> Figure:
    figure = _curves(table, summary, "time_s", "end of the decoded window, s from the event", None)
    mark_event(plot := figure.axes[0], duration_s).set_label("the event")
    if "permutation_high" in summary:
        band = summary["permutation_low"], summary["permutation_high"]
        plot.hlines(
            band, table["time_s"].min(), table["time_s"].max(), "0.4", "dashed", label="shuffled labels"
        )
    add_legend(figure)
    return figure
