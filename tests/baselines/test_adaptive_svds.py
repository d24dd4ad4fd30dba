import numpy as np
import pytest
from helpers import direct_power, noise
from scipy.ndimage import gaussian_filter

import varsfusi
from varsfusi.models.base import Example

pytestmark = pytest.mark.quick("baselines")

RIVALS = ["svd_adaptive", "svd_blockwise"]


def scene(rank, width=48, seed=0):
    """Slow tissue of this rank, 40 to 60 dB up and bright in the upper half, over vessels and noise."""
    shape = (32, width)
    courses = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(rank) - rank // 2) / 32)
    echoes = noise(rank, *shape, seed=seed) * np.geomspace(1000, 100, rank)[:, None, None]
    echoes[:, 16:] *= 0.1
    vessels = np.where(np.arange(width) % 4 == 0, 3.0, 1.0)
    blood = vessels * noise(32, *shape, seed=seed + 1)
    return (np.tensordot(courses, echoes, 1) + blood).astype(np.complex64)


def restored(iq, rank):
    return direct_power(iq, rank) * len(iq) / (len(iq) - rank)


def test_the_rank_follows_each_window_and_the_level_does_not():
    ranks = [2, 5, 12]
    windows = np.stack([scene(rank, seed=rank) for rank in ranks])
    images = varsfusi.load_reconstructor("svd_adaptive")(windows)
    for image, iq, rank in zip(images, windows, ranks, strict=True):
        np.testing.assert_allclose(image, restored(iq, rank), rtol=2e-3)
    np.testing.assert_allclose(images.mean((1, 2)), 2 * (9 + 1 + 1 + 1) / 4, rtol=0.03)


def test_each_region_loses_its_own_rank_and_keeps_its_level():
    iq = np.concatenate([scene(2), scene(9, seed=5)], axis=2)
    image = varsfusi.load_reconstructor("svd_blockwise", fall_db=3, tissue_frequency=0)(iq)
    np.testing.assert_allclose(image[:, :16], restored(iq[..., :32], 2)[:, :16], rtol=2e-3)
    np.testing.assert_allclose(image[:, -16:], restored(iq[..., -32:], 9)[:, -16:], rtol=2e-3)
    np.testing.assert_allclose(image.reshape(32, 6, 16).mean((0, 2)), 6, rtol=0.05)


def test_slow_components_are_tissue_without_a_steep_fall():
    iq = scene(3, width=32)
    model = varsfusi.load_reconstructor("svd_blockwise", fall_db=100, tissue_frequency=0.08)
    np.testing.assert_allclose(model(iq), restored(iq, 3), rtol=2e-3)


def test_tuning_finds_a_planted_offset_gain_and_smoothing():
    windows = {rank: scene(rank) for rank in (3, 6)}
    examples = [
        Example(iq, 1.4 * gaussian_filter(restored(iq, rank + 2), 0.5, mode="nearest"))
        for rank, iq in windows.items()
    ]
    found = varsfusi.load_reconstructor("svd_adaptive").tune(examples)
    assert found == {"rank_offset": 2, "gain": pytest.approx(1.4, abs=0.011), "smoothing_px": 0.5}
    assert varsfusi.load_reconstructor("svd_adaptive", rank_offset=0).tune(examples)["rank_offset"] == 0


@pytest.mark.parametrize("name", RIVALS)
@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 1, 5), (32, 2, 2), (8, 35, 3)])
def test_tiny_images_and_zeros_give_images(name, shape):
    model, iq = varsfusi.load_reconstructor(name), noise(*shape)
    assert 0.01 < model(iq).mean() / np.mean(np.abs(iq) ** 2) < 3
    np.testing.assert_allclose(model(4 * iq), 16 * model(iq), rtol=1e-4)
    assert model(iq).all()
    assert not model(0 * iq).any()
    model.tune([Example(0 * iq, np.zeros(shape[1:]))])
    assert np.isfinite(model(iq)).all()


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("svd_adaptive", "rank_offset", 0.5),
        ("svd_blockwise", "patch_px", 0),
        ("svd_blockwise", "fall_db", 0),
        ("svd_blockwise", "tissue_frequency", 40),
    ],
)
def test_senseless_settings_are_refused(name, key, value):
    with pytest.raises(varsfusi.InputError, match=key):
        varsfusi.load_reconstructor(name, **{key: value})


@pytest.mark.parametrize("name", RIVALS)
def test_reconstruct_records_the_settings_that_repeat_its_images(cli, tmp_path, block, name):
    np.save(tmp_path / "iq.npy", block)
    cli("reconstruct", tmp_path / "iq.npy", "-o", tmp_path / "out.h5", "--method", name, "--frames", 32)
    series = varsfusi.open_series(tmp_path / "out.h5")
    again = varsfusi.load_reconstructor(name, **series.metadata["TunedSettings"])
    np.testing.assert_allclose(series[0], again(block[:32]), rtol=1e-5)
