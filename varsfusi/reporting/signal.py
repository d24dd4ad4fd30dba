"""What methods keep of a response, against its size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from varsfusi.reporting.figures import panels
from varsfusi.reporting.names import method_caption

_MARKERS = "osD^v<>PX*"


def _style(method: str, number: int) -> dict[str, object]:
    if method == "oracle":
        return {"color": "black", "marker": "o", "linestyle": "--"}
    return {"color": colormaps["tab10"](number % 10), "marker": _MARKERS[(number + number // 10) % 10]}


def signal_figure(
    summary: pd.DataFrame, sizes_px: Sequence[int], pixel_size_mm: Sequence[float] | None, title: str
) -> Figure:
    """Gain and d' of squares against their side, and psnr beside them. Oracle, the yardstick, is dashed."""
    scored = summary.dropna(subset="psnr")
    figure, grid = panels(1, 3, (3.6, max(3.0, 0.8 + 0.24 * len(scored))))
    gain_axes, dprime_axes, psnr_axes = grid[0]
    # A pixel that is not square counts as the square of its area.
    sides = np.multiply(sizes_px, np.sqrt(pixel_size_mm[0] * pixel_size_mm[-1]) if pixel_size_mm else 1)
    for number, row in enumerate(scored.to_dict("records")):
        style = _style(row["method"], number)
        for axes, score in ((gain_axes, "gain"), (dprime_axes, "dprime")):
            axes.plot(
                sides, [row.get(f"{score}_{size}px", np.nan) for size in sizes_px], markersize=4, **style
            )
        psnr_axes.errorbar(
            row["psnr"], number, xerr=np.nan_to_num(row["psnr_ci"]), **style | {"linestyle": ""}
        )
    gain_axes.axhspan(0.9, 1.1, color="0.9", zorder=0)
    for axes, label in (
        (gain_axes, "Gain; grey is within 10% of the reference"),
        (dprime_axes, "d' of one image"),
    ):
        axes.set(
            xscale="log", xlabel=f"Side of the response, {'mm' if pixel_size_mm else 'pixels'}", ylabel=label
        )
        axes.set_xticks(sides, [f"{side:.2g}" for side in sides])
        axes.xaxis.set_minor_locator(NullLocator())
    names = list(map(method_caption, scored["method"], scored["conditioning"]))
    psnr_axes.set(
        yticks=range(len(scored)), yticklabels=names, ylim=(len(scored) - 0.5, -0.5), xlabel="PSNR, dB"
    )
    psnr_axes.yaxis.tick_right()  # these names are the legend of all three
    psnr_axes.grid(axis="y", alpha=0.3)
    figure.suptitle(title, fontsize=10)
    return figure
