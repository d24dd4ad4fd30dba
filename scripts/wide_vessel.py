"""Contrast of a wide vessel over its surroundings: each bundled model's, and SVD's at its best rank.

The vessels are simulated here in a way that no training data was: single scatterers that drift down a tube.
A measured recording can be added: python -m scripts.wide_vessel FILE RATE_HZ LUMEN_ROWS TISSUE_ROWS, as in 100:160.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import varsfusi

SIZE = 128
MODELS = ("rt-1", "rt-2", "rt", "vars")
WAVELENGTH_PX = 2.0


def _echoes(z: np.ndarray, x: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """One frame of scatterers, placed to a quarter of a pixel and blurred."""
    fine = np.zeros((4 * SIZE, 4 * SIZE), complex)
    places = tuple(np.round(4 * axis).astype(int) % (4 * SIZE) for axis in (z, x))
    np.add.at(fine, places, amplitude * np.exp(-4j * np.pi * z / WAVELENGTH_PX))
    return 32 * np.sqrt(np.pi) * gaussian_filter(fine, 4, truncate=5)[::4, ::4]  # at about unit power


def tube(frames: int, radius_px: float, shift_cycles: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """IQ of a tilted tube with parabolic flow, in tissue 30 dB brighter; and each pixel's distance from its axis."""
    rng, tilt = np.random.default_rng(seed), np.radians(20)
    z, x = rng.uniform(0, SIZE, (2, 2 * SIZE**2))

    def from_axis(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.abs((z - SIZE / 2) * np.cos(tilt) - (x - SIZE / 2) * np.sin(tilt))

    blood = from_axis(z, x) < radius_px
    pace = blood * (1 - (from_axis(z, x) / radius_px) ** 2) * shift_cycles * WAVELENGTH_PX / 2 / np.sin(tilt)
    amplitude = np.where(blood, 1, 30) * rng.standard_normal(len(z)) / np.sqrt(2)
    tissue = _echoes(z[~blood], x[~blood], amplitude[~blood])
    iq = []
    for frame in range(frames):
        travel = frame * pace[blood]
        flow = _echoes(z[blood] + travel * np.sin(tilt), x[blood] + travel * np.cos(tilt), amplitude[blood])
        wall_rad = 0.01 * frame * np.tanh((np.arange(SIZE)[:, None] - SIZE / 2) / radius_px)
        noise = 0.1 * (rng.standard_normal((SIZE, SIZE)) + 1j * rng.standard_normal((SIZE, SIZE)))
        iq.append(flow + tissue * np.exp(1j * wall_rad) + noise)
    return np.array(iq, np.complex64), from_axis(*np.indices((SIZE, SIZE)))


def contrasts(
    iq: np.ndarray, rate_hz: float, lumen: np.ndarray | slice, tissue: np.ndarray | slice
) -> dict[str, float]:
    def contrast_db(image: np.ndarray) -> float:
        return float(10 * np.log10(image[lumen].mean() / image[tissue].mean()))

    found = {"SVD": max(contrast_db(varsfusi.power_doppler(iq, rank)) for rank in range(1, len(iq) // 2))}
    with warnings.catch_warnings(action="ignore", category=varsfusi.OutOfRangeWarning):
        return found | {name: contrast_db(varsfusi.load_reconstructor(name)(iq, rate_hz)) for name in MODELS}


def main() -> None:
    rows = {}
    for seed, (frames, radius_px, shift_cycles) in enumerate(
        [(32, 10, 0.2), (32, 30, 0.35), (32, 20, 0.7), (16, 20, 0.3)]
    ):
        iq, distance = tube(frames, radius_px, shift_cycles, seed)
        name = f"simulated, {frames} frames, {2 * radius_px} pixels wide, {shift_cycles} cycles per frame"
        rows[name] = contrasts(iq, 4000, distance < 0.8 * radius_px, distance > radius_px + 6)
    if len(sys.argv) > 1:
        path, rate_hz, *bands = sys.argv[1:]
        lumen, tissue = (slice(*map(int, band.split(":"))) for band in bands)
        rows["measured"] = contrasts(varsfusi.open_recording(path)[0], float(rate_hz), lumen, tissue)
    print(f"Contrast, dB\n{pd.DataFrame(rows).T.round(1).to_string()}")


if __name__ == "__main__":
    main()
