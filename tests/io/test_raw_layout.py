"""Raw blocks have no header, so another order of their values must show in the speckle."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from varsfusi import open_recording

DEPTH, WIDTH, FRAMES = 32, 64, 20


def speckle(grain_px):
    """Still tissue with a little noise, as MATLAB holds it: (z, x, time)."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(DEPTH, WIDTH, FRAMES + 1, 2)) @ [1, 1j]
    return (gaussian_filter(values[..., :1], grain_px) + 0.001 * values[..., 1:]).astype(np.complex64)


def write(path, iq, parts_axis, copies=1):
    path.write_bytes(np.stack([iq.real, iq.imag], parts_axis).astype("<f8").tobytes("F") * copies)
    return path


@pytest.mark.parametrize("grain_px", [0, 0.6, 2])
@pytest.mark.parametrize("blocks", [1, 2])
def test_the_manuals_layout_is_read_without_a_warning(tmp_path, grain_px, blocks):
    iq = speckle(grain_px)
    with warnings.catch_warnings(action="error"):
        recording = open_recording(write(tmp_path / "a.bin", iq, 2, blocks), width=WIDTH, block_frames=FRAMES)
    np.testing.assert_array_equal(recording[blocks - 1], iq.transpose(2, 0, 1))


@pytest.mark.parametrize(
    ("name", "parts_axis", "width", "frames"),
    [
        pytest.param("fUS_block_001.bin", 0, WIDTH, FRAMES, id="pairs of real and imaginary"),
        pytest.param("fUS_block_001.bin", 3, WIDTH, 2 * FRAMES, id="all real values first"),
        pytest.param("a.bin", 3, WIDTH, FRAMES, id="all real values first, taken for two blocks"),
        pytest.param("fUS_block_001.bin", 2, 2 * WIDTH, FRAMES, id="twice the true width"),
    ],
)
def test_another_layout_gets_a_warning(tmp_path, name, parts_axis, width, frames):
    path = write(tmp_path / name, speckle(0.6), parts_axis)
    with pytest.warns(UserWarning, match=f"{name} looks scrambled"):
        open_recording(path, width=width, block_frames=frames)
