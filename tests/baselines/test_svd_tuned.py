import numpy as np
import pytest
from helpers import direct_power
from scipy.ndimage import gaussian_filter

import varsfusi
from varsfusi.evaluation.metrics import psnr
from varsfusi.models.base import Example

pytestmark = pytest.mark.quick("baselines")


def test_it_is_a_smoothed_svd_times_a_gain(block):
    model = varsfusi.load_reconstructor("svd_tuned", clutter_rank=4, gain=1.3, smoothing_px=0.5)
    expected = 1.3 * gaussian_filter(direct_power(block[:32], 4), 0.5, mode="nearest")
    np.testing.assert_allclose(model(block[:32]), expected, rtol=1e-4)


def test_tuning_finds_a_planted_rank_gain_and_smoothing(block):
    windows = [block[:32], block[100:132]]
    examples = [
        Example(iq, 1.7 * gaussian_filter(direct_power(iq, 7), 0.6, mode="nearest")) for iq in windows
    ]
    found = varsfusi.load_reconstructor("svd_tuned").tune(examples)
    assert found == {"clutter_rank": 7, "gain": pytest.approx(1.7, abs=0.011), "smoothing_px": 0.6}
    assert varsfusi.load_reconstructor("svd_tuned", clutter_rank=3).tune(examples)["clutter_rank"] == 3


@pytest.mark.parametrize("settings", [{"gain": 0}, {"smoothing_px": -1}, {"gain": np.nan}])
def test_it_refuses_settings_that_make_no_image(settings):
    with pytest.raises(varsfusi.InputError, match="positive gain"):
        varsfusi.load_reconstructor("svd_tuned", **settings)


def test_reconstruct_tunes_it_on_the_recordings_own_blocks(cli, tmp_path, block):
    np.save(tmp_path / "iq.npy", block)
    reference, series = direct_power(block, 30), {}
    for method in ("svd", "svd_tuned"):
        cli(
            "reconstruct",
            tmp_path / "iq.npy",
            "-o",
            tmp_path / f"{method}.h5",
            "--method",
            method,
            "--frames",
            32,
        )
        series[method] = varsfusi.open_series(tmp_path / f"{method}.h5")
    assert psnr(reference, series["svd_tuned"][5]) > psnr(reference, series["svd"][5]) + 1
    about = series["svd_tuned"].metadata
    again = varsfusi.load_reconstructor(
        "svd_tuned", clutter_rank=about["ClutterRank"], **about["TunedSettings"]
    )
    np.testing.assert_allclose(series["svd_tuned"][0], again(block[:32]), rtol=1e-5)
