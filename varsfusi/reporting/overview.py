"""A first look at a recording or a series, in which a wrong axis or threshold shows at once."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from varsfusi.doppler.clutter import clutter_filter
from varsfusi.doppler.filters import ClutterFilter
from varsfusi.doppler.rank import estimate_clutter_rank, singular_values_db
from varsfusi.errors import blame
from varsfusi.io.confounds import TISSUE_MOTION_COLUMNS, confounds_of
from varsfusi.io.recording import Recording
from varsfusi.io.series import PlainSeries
from varsfusi.reporting.courses import mark_events, symmetric_colours
from varsfusi.reporting.figures import SMALL_PT, add_colour_bar, add_legend, entitle, panels
from varsfusi.reporting.images import panel_size, show_image, show_power, turned, turned_size
from varsfusi.reporting.names import method_caption
from varsfusi.reporting.words import labelled

_MAX_FRAMES = 1000
_MAX_TRACES = 30
_SPECTRUM_PIXELS = 4000


def _spectrum_db(iq: np.ndarray) -> np.ndarray:
    pixels = iq.reshape(len(iq), -1)
    sample = pixels[:, :: pixels.shape[1] // _SPECTRUM_PIXELS | 1] * np.blackman(len(iq) + 2)[1:-1, None]
    return 10 * np.log10(np.fft.fftshift(np.mean(np.abs(np.fft.fft(sample, axis=0)) ** 2, axis=1)) + 1e-300)


def block_figure(
    recording: Recording,
    block: int = 0,
    clutter_rank: int | str | None = None,
    square: bool = True,
) -> Figure:
    """B-mode, power Doppler, singular values and the Doppler spectrum of a block's first 1000 frames.

    They stand two by two, or unless `square` in one row.
    """
    iq = recording.read(block, slice(_MAX_FRAMES))
    rate = recording.acquisition.frame_rate_hz
    is_given = clutter_rank not in (None, "auto")
    rank = ClutterFilter(clutter_rank).rank(len(iq)) if is_given else estimate_clutter_rank(iq)
    with blame(recording.path):
        blood = clutter_filter(iq, rank)
    figure, axes = panels(2, 2, (4.2, 3.0)) if square else panels(1, 4, (2.9, 2.7))
    axes = axes.reshape(2, 2)
    size = recording.acquisition.pixel_size_mm
    b_mode, power = (np.mean(np.abs(values).astype(float) ** 2, axis=0) for values in (iq, blood))
    add_colour_bar(
        show_power(axes[0, 0], b_mode, "B-mode", cmap="gray", pixel_size_mm=size), axes[0, 0], "dB"
    )
    shown = show_power(axes[0, 1], power, f"Power Doppler, {rank} components removed", pixel_size_mm=size)
    add_colour_bar(shown, axes[0, 1], "dB")
    for image in axes[0]:
        image.set(xlabel="lateral", ylabel="depth")
    chosen = "given" if is_given else "auto"
    axes[1, 0].plot(np.arange(1, len(iq) + 1), singular_values_db(iq))
    axes[1, 0].axvline(rank + 0.5, color="tab:red", linestyle="--", label=f"clutter rank {rank} ({chosen})")
    axes[1, 0].set(xlabel="component", ylabel="singular value, dB")
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(iq))) * (rate or 1)
    whole = _spectrum_db(iq)
    for label, levels in (("IQ", whole), ("clutter removed", _spectrum_db(blood))):
        axes[1, 1].plot(frequencies, (levels - whole.max()).clip(-140), label=label)
    axes[1, 1].set(xlabel=f"Doppler frequency, {'Hz' if rate else 'cycles per frame'}", ylabel="power, dB")
    for plot in axes[1]:
        plot.legend(frameon=False, fontsize=SMALL_PT)
    entitle(figure, labelled(f"{recording.name}, block {block}", recording.acquisition.simulated))
    return figure


def show_images(axes: Axes, values: np.ndarray, series: PlainSeries, view: str, title: str = "") -> AxesImage:
    """One image of the upright `series` with its colour bar: power in dB, and signed values as they are."""
    values = turned(np.nan_to_num(values), view)
    size = turned_size(series.pixel_size_mm, view)
    if series.holds_power(values):
        shown = show_power(axes, values, title, pixel_size_mm=size)
        label = "power, dB"
    else:
        shown = show_image(axes, values, title, size, **symmetric_colours(values))
        label = str(series.metadata.get("Units", "value"))
    add_colour_bar(shown, axes, label)
    return shown


def image_figure(series: PlainSeries, view: str = "coronal") -> Figure:
    """The mean image, under the name of the method that made it."""
    about = series.metadata
    series = series.upright()
    parts = []
    if "Method" in about and "FramesPerImage" in about:
        parts += [
            method_caption(about["Method"], about.get("Conditioning")),
            f"{about['FramesPerImage']} frames",
        ]
    if len(series) > 1:
        parts.append(f"mean of {len(series)} images")
    mean = series.mean()
    figure, axes = panels(1, 1, panel_size(turned(mean, view), turned_size(series.pixel_size_mm, view), 4.8))
    show_images(axes[0, 0], mean, series, view, labelled(", ".join(parts), series.simulated))
    return figure


def show_course(axes: Axes, series: PlainSeries, values: np.ndarray, events: pd.DataFrame | None) -> None:
    """A value for each image against its time, among the events."""
    is_timed = series.onsets_s is not None
    times = series.centres_s() if is_timed else np.arange(len(series))
    axes.plot(times, values, "k", linewidth=0.7, marker="." if len(series) < 50 else "")
    axes.set(xlabel="time, s" if is_timed else "image")
    if entries := mark_events(axes, events if is_timed else None):
        add_legend(axes.figure, entries)  # type: ignore[arg-type]


def series_figure(series: PlainSeries, events: pd.DataFrame | None = None, view: str = "coronal") -> Figure:
    """The mean image, the mean of each image over time, and the tissue's motion if `reconstruct` measured it."""
    series = series.upright()
    total = np.zeros(series.image_shape)
    means = []
    for images in map(np.nan_to_num, series.pieces()):
        total += images.sum(0, dtype=float)
        means += images.reshape(len(images), -1).mean(1).tolist()
    motion = confounds_of(series).filter(TISSUE_MOTION_COLUMNS[::-1])
    figure, axes = panels(2 if motion.columns.size else 1, 2, width_ratios=(1, 1.3))
    figure.set_size_inches(9.8, 3.5)
    for plot in axes[:, 0]:
        plot.remove()
    image = figure.add_subplot(axes[0, 1].get_gridspec()[:, 0])
    show_images(image, total / len(series), series, view, "Mean image")
    show_course(axes[0, 1], series, np.array(means), series.events if events is None else events)
    axes[0, 1].set(ylabel="mean power" if series.holds_power(total) else "mean")
    if motion.columns.size:
        unit = "µm" if motion.columns[0].endswith("um") else "rad"
        show_course(axes[1, 1], series, motion.iloc[:, 0].to_numpy(), None)
        axes[1, 1].sharex(axes[0, 1])
        axes[1, 1].set(ylabel=f"tissue motion, {unit}", ylim=(0, None))
        axes[0, 1].set(xlabel="")
    entitle(figure, labelled(series.path.name if series.path else "", series.simulated))
    return figure


def traces_figure(series: PlainSeries, events: pd.DataFrame | None) -> Figure:
    """The first regions' traces, one below the other and each on its own scale."""
    names = series.metadata["Regions"][:_MAX_TRACES]
    figure, axes = panels(1, 1, (8, 1 + 0.3 * len(names)))
    plot = axes[0, 0]
    traces = pd.DataFrame(series[:][:, : len(names), 0])
    plot.plot(
        series.centres_s(),
        (traces - traces.mean()) / (6 * traces.std()) - range(len(names)),
        "k",
        linewidth=0.7,
    )
    plot.set_yticks(-np.arange(len(names)), names)
    plot.set(xlabel="time, s")
    if entries := mark_events(plot, events):
        add_legend(figure, entries)
    entitle(figure, labelled(series.path.name if series.path else "", series.simulated))
    return figure
