"""Blood: scatterers that travel along the vessels, and an unresolved capillary bed."""

import math

import numpy as np
import torch
from torch import Tensor

from varsfusi.simulation.fields import as_float, phasor
from varsfusi.simulation.presets import Scene
from varsfusi.simulation.vessels import Vessels

_SCATTERERS_PER_PIXEL = 2.5  # along a vessel no wider than a pixel
_CHUNK_SAMPLES = 1 << 17
_SPEED_DECIMALS = 3  # pixels whose speeds agree this far share one capillary spectrum


def vessel_echoes(
    vessels: Vessels,
    scene: Scene,
    travel_s: np.ndarray,
    rng: np.random.Generator,
    speed: np.ndarray | None = None,
) -> Tensor:
    """Echoes (z, x, time) of moving scatterers, before the point-spread function.

    A scatterer at depth z returns `exp(-4j pi z / wavelength)`. Doppler shift, its spread under a
    parabolic flow profile, aliasing and decorrelation by transit all follow from the motion.

    Args:
        travel_s: (time,) distance covered at unit mean speed; the frame times, unless the flow pulsates.
        speed: (z, x) fraction by which blood is faster. The Doppler shift follows it pixel by pixel. A
            scatterer's transit follows the middle of its segment, so that blood piles up nowhere.
    """
    depth, width = scene.shape
    frames = len(travel_s)
    along = (vessels.end_mm - vessels.start_mm) / scene.pixel_size_mm
    length = np.linalg.norm(along, axis=1)
    diameter = vessels.diameter_mm / scene.pixel_size_mm
    counts = np.ceil(2 * length * _SCATTERERS_PER_PIXEL * np.maximum(diameter, 1)).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    total = len(owner)

    # Each scatterer runs over twice its segment's length, fading in and out with a sine. The squared
    # fades of neighbouring segments add up to one, so power is even along a vessel and nothing jumps.
    radius = np.sqrt(rng.random(total))
    offset = radius * np.cos(rng.uniform(0, 2 * np.pi, total)) * diameter[owner] / 2
    direction = (along / length[:, None])[owner]
    normal = direction[:, ::-1] * [1, -1]
    first = vessels.start_mm[owner] / scene.pixel_size_mm - along[owner] / 2 + normal * offset[:, None]
    speed_mm_s = 2 * vessels.speed_mm_s[owner] * (1 - radius**2)
    place = np.arange(total) - (np.cumsum(counts) - counts)[owner]
    transit_mm_s = speed_mm_s
    faster = None
    if speed is not None:
        middle_px = np.rint((vessels.start_mm + vessels.end_mm) / (2 * scene.pixel_size_mm)).astype(int)
        middle_z, middle_x = middle_px.clip(0, [depth - 1, width - 1]).T
        transit_mm_s = speed_mm_s * (1 + speed[middle_z, middle_x])[owner]
        faster = as_float(np.pad(speed, (1, 2), mode="edge"))
    columns = as_float(
        np.column_stack(
            [
                (place + rng.random(total)) / counts[owner],
                transit_mm_s / (2 * length[owner] * scene.pixel_size_mm),
                first + 1,  # the grid has a border that catches whatever leaves the field
                2 * along[owner],
                rng.uniform(0, 2 * np.pi, total),
                -4 * np.pi * speed_mm_s * direction[:, 0] / scene.wavelength_mm,
                # Power follows the volume of blood, which goes with the squared diameter.
                (vessels.diameter_mm / scene.vessel_diameter_mm * np.sqrt(4 * length / counts))[owner],
            ]
        )
    )

    travel = as_float(travel_s)
    ticks = torch.arange(frames, dtype=torch.int32)
    grid = torch.zeros((depth + 3) * (width + 3) * frames, dtype=torch.complex64)
    row = (width + 3) * frames
    steps = travel.diff(prepend=travel[:1])
    for chunk in columns.split(max(1, _CHUNK_SAMPLES // frames)):
        start, pace, z0, x0, dz, dx, phase, spin, strength = chunk.T[..., None]
        progress = torch.addcmul(start, pace, travel).frac_()
        z = torch.addcmul(z0, dz, progress).clamp_(0, depth + 1)
        x = torch.addcmul(x0, dx, progress).clamp_(0, width + 1)
        covered = travel
        if faster is not None:
            nearest = (z + 0.5).int() * (width + 3) + (x + 0.5).int()
            covered = travel + (faster.take(nearest.long()) * steps).cumsum(-1)
        echo = phasor(torch.addcmul(phase, spin, covered)) * (strength * torch.sin(math.pi * progress))
        index = (z.int() * row + x.int() * frames + ticks).long().flatten()
        below = echo * z.frac_()
        right = x.frac_()
        for shift, part in ((0, echo - below), (row, below)):
            share = part * right
            grid[shift:].scatter_add_(0, index, (part - share).flatten())
            grid[shift + frames :].scatter_add_(0, index, share.flatten())
    return grid.view(depth + 3, width + 3, frames)[1 : depth + 1, 1 : width + 1]


def capillary_spectrum(scene: Scene, speed: np.ndarray | None = None) -> Tensor:
    """Doppler power spectrum (time,) of the capillary bed, in FFT order, with mean one.

    Cells of speed v that head in every direction spread evenly over `+-2 v / wavelength`. With
    speeds distributed as `v exp(-2 v / mean)`, that sums to `exp(-|f| * wavelength / mean)`.

    With `speed` (z, x), the fraction by which blood is faster, each pixel has its own: (z, x, time).
    """
    if speed is None:
        return _bed_spectrum(scene, scene.capillary_speed_mm_s)
    levels, level_of_pixel = np.unique(speed.round(_SPEED_DECIMALS), return_inverse=True)
    spectra = [_bed_spectrum(scene, scene.capillary_speed_mm_s * (1 + level)) for level in levels]
    return torch.stack(spectra)[torch.from_numpy(level_of_pixel.reshape(speed.shape))]


def _bed_spectrum(scene: Scene, mean_mm_s: float) -> Tensor:
    frequency_hz = np.fft.fftfreq(scene.block_frames, 1 / scene.frame_rate_hz)
    aliases = frequency_hz + scene.frame_rate_hz * np.arange(-3, 4)[:, None]
    spectrum = np.exp(-np.abs(aliases) * scene.wavelength_mm / mean_mm_s).sum(0)
    return as_float(spectrum / spectrum.mean())
