"""A skull of uneven thickness, which shades the brain and aberrates the beam."""

import numpy as np

from varsfusi.simulation.fields import smooth_field
from varsfusi.simulation.presets import Scene

_PATCH_WAVELENGTHS = 4.0  # the skull's thickness changes over this distance
_APERTURE_WAVELENGTHS = 20.0  # the stretch of skull through which a pixel is seen


def _unevenness(scene: Scene, columns: int, rng: np.random.Generator) -> np.ndarray:
    return smooth_field(rng, (columns,), _PATCH_WAVELENGTHS * scene.wavelength_mm / scene.pixel_size_mm)


def shade_db(scene: Scene, below_surface_mm: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(z, x): the loss there and back. It sets in across the skull, and lies in stripes below it."""
    crossed = np.clip(1 + below_surface_mm / (3 * scene.pixel_size_mm), 0, 1)
    return scene.skull_loss_db * np.exp(0.6 * _unevenness(scene, scene.shape[1], rng)) * crossed


def aberration(scene: Scene, rng: np.random.Generator) -> np.ndarray | None:
    """(x, x): how the skull, as a phase screen, mixes the columns. It shifts the beam and raises side lobes.

    Only the screen's odd part about each column is kept. That makes the matrix real, so that it joins the
    point-spread function's at no cost.
    """
    if not scene.skull_aberration_rad:
        return None
    columns = np.arange(scene.shape[1])
    aperture_px = _APERTURE_WAVELENGTHS * scene.wavelength_mm / scene.pixel_size_mm
    margin = int(aperture_px / 2) + 1
    places = np.arange(-margin, len(columns) + margin)
    screen = scene.skull_aberration_rad * _unevenness(scene, len(places), rng)
    # Each lateral frequency of a pixel's echo crosses the skull at its own offset.
    offsets = aperture_px * np.fft.rfftfreq(2 * len(columns))
    right, left = (np.interp(columns[:, None] + side * offsets, places, screen) for side in (1, -1))
    kernels = np.fft.irfft(np.exp(0.5j * (right - left)))
    return np.take_along_axis(kernels, np.subtract.outer(columns, columns), axis=1)
