"""A first look at a recording or a series, in which a wrong axis or threshold shows at once."""

from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from varsfusi.doppler.clutter import clutter_filter
from varsfusi.doppler.rank import estimate_clutter_rank, singular_values_db
from varsfusi.errors import blame
from varsfusi.io.recording import Recording
from varsfusi.io.series import DopplerSeries
from varsfusi.reporting.figures import panels, show_power
from varsfusi.reporting.tables import method_caption
from varsfusi.reporting.words import labelled

_MAX_FRAMES = 1000
_SPECTRUM_PIXELS = 4000


def _spectrum_db(iq: np.ndarray) -> np.ndarray:
    pixels = iq.reshape(len(iq), -1)
    sample = pixels[:, :: pixels.shape[1] // _SPECTRUM_PIXELS | 1] * np.blackman(len(iq) + 2)[1:-1, None]
    return 10 * np.log10(np.fft.fftshift(np.mean(np.abs(np.fft.fft(sample, axis=0)) ** 2, axis=1)) + 1e-300)


def block_figure(
    recording: Recording, block: int = 0, clutter_rank: int | Literal["auto"] | None = None
) -> Figure:
    """B-mode, power Doppler, singular values and the Doppler spectrum of a block's first 1000 frames."""
    iq, rate = recording.read(block, slice(_MAX_FRAMES)), recording.acquisition.frame_rate_hz
    rank = clutter_rank if isinstance(clutter_rank, int) else estimate_clutter_rank(iq)
    with blame(recording.path):
        blood = clutter_filter(iq, rank)
    figure, axes = panels(2, 2, (4.4, 3.5))
    b_mode, power = (np.mean(np.abs(values).astype(float) ** 2, axis=0) for values in (iq, blood))
    shown = show_power(axes[0, 0], b_mode, "B-mode", range_db=60, cmap="gray")
    figure.colorbar(shown, label="dB")
    figure.colorbar(show_power(axes[0, 1], power, f"Power Doppler, {rank} components removed"), label="dB")
    for image in axes[0]:
        image.set(xlabel="lateral", ylabel="depth")
    chosen = "given" if isinstance(clutter_rank, int) else "auto"
    axes[1, 0].plot(np.arange(1, len(iq) + 1), singular_values_db(iq))
    axes[1, 0].axvline(rank + 0.5, color="tab:red", linestyle="--", label=f"clutter rank {rank} ({chosen})")
    axes[1, 0].set(xlabel="component", ylabel="singular value, dB")
    frequencies, whole = np.fft.fftshift(np.fft.fftfreq(len(iq))) * (rate or 1), _spectrum_db(iq)
    for label, levels in (("IQ", whole), ("clutter removed", _spectrum_db(blood))):
        axes[1, 1].plot(frequencies, (levels - whole.max()).clip(-140), label=label)
    axes[1, 1].set(xlabel=f"Doppler frequency, {'Hz' if rate else 'cycles per frame'}", ylabel="power, dB")
    for plot in axes[1]:
        plot.legend(frameon=False)
    figure.suptitle(labelled(f"{recording.name}, block {block}", recording.acquisition.simulated))
    return figure


def image_figure(series: DopplerSeries) -> Figure:
    """The mean image, under the name of the method that made it."""
    about, parts = series.metadata, []
    if "Method" in about and "FramesPerImage" in about:
        parts += [
            method_caption(about["Method"], about.get("Conditioning")),
            f"{about['FramesPerImage']} frames",
        ]
    if len(series) > 1:
        parts.append(f"mean of {len(series)} images")
    mean = series.mean()
    figure, axes = panels(1, 1, (5.2, 4.6))
    shown = show_power(axes[0, 0], mean, labelled(", ".join(parts), series.simulated))
    if (size := series.pixel_size_mm) is not None and mean.ndim == 2 and min(mean.shape) > 1:
        axes[0, 0].set_aspect(size[0] / size[1])
    figure.colorbar(shown, label="power, dB")
    return figure


def series_figure(series: DopplerSeries) -> Figure:
    """The mean image, and the mean of each image over time."""
    total, means = np.zeros(series.image_shape), []
    for images in map(np.nan_to_num, series.pieces()):
        total += images.sum(0, dtype=float)
        means += images.reshape(len(images), -1).mean(1).tolist()
    figure, axes = panels(1, 2, (4.4, 3.5))
    figure.colorbar(show_power(axes[0, 0], total, "Mean image"), label="dB")
    timed = series.onsets_s is not None
    axes[0, 1].plot(
        series.onsets_s if timed else np.arange(len(series)), means, marker="." if len(series) < 50 else ""
    )
    axes[0, 1].set(xlabel="time, s" if timed else "image", ylabel="mean power")
    figure.suptitle(labelled(series.path.name if series.path else "", series.simulated))
    return figure
