"""A series as a film, which any browser and slide show plays."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from varsfusi.io.atomic import atomic_write
from varsfusi.io.made_by import MADE_BY
from varsfusi.io.series import PlainSeries
from varsfusi.reporting.figures import entitle, panels
from varsfusi.reporting.images import decibels, mosaic, panel_size, turned, turned_size
from varsfusi.reporting.overview import show_images
from varsfusi.reporting.words import labelled

MAX_FRAMES = 300
"""A longer series has neighbouring images averaged."""
_FRAME_MS = 100


def _caption(series: PlainSeries, numbers: np.ndarray) -> str:
    if series.onsets_s is None:
        return f"image {numbers[0]}"
    time_s = series.centres_s()[numbers].mean()
    events = series.events
    if events is None:
        return f"{time_s:.1f} s"
    lasting = events[(events["onset"] <= time_s) & (time_s < events["onset"] + events["duration"].fillna(1))]
    return "   ".join([f"{time_s:.1f} s", *lasting["trial_type"].dropna()])


def save_film(series: PlainSeries, path: Path, dpi: float, view: str = "coronal") -> None:
    """A GIF on the colour scale of the mean image, with each frame's time and event."""
    series = series.upright()
    mean = series.mean()
    is_power = series.holds_power(mean)
    figure, axes = panels(1, 1, panel_size(turned(mean, view), turned_size(series.pixel_size_mm, view), 4.0))
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    shown = show_images(axes[0, 0], mean, series, view, "0 s")
    frames: list[Image.Image] = []
    for numbers in np.array_split(np.arange(len(series)), min(len(series), MAX_FRAMES)):
        image = mosaic(turned(np.nan_to_num(series[numbers[0] : numbers[-1] + 1]).mean(0), view))
        shown.set_data(decibels(image, mean.max(), -shown.get_clim()[0]) if is_power else image)
        entitle(axes[0, 0], labelled(_caption(series, numbers), series.simulated))
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's stands
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        frames.append(
            frame.quantize(palette=frames[0], dither=Image.Dither.NONE) if frames else frame.quantize()
        )
    with atomic_write(path) as temporary:
        frames[0].save(
            temporary,
            "GIF",
            save_all=True,
            append_images=frames[1:],
            duration=_FRAME_MS,
            loop=0,
            comment=MADE_BY,
        )
