import numpy as np
import pandas as pd
import pytest
from scipy import stats

import varsfusi
from varsfusi.data.settings import Sampling
from varsfusi.data.sources import Source
from varsfusi.evaluation import metrics
from varsfusi.evaluation.methods import Method
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.evaluation.settings import Scoring

pytestmark = pytest.mark.quick("evaluation")

REFERENCE = np.geomspace(1e-3, 1, 400).reshape(20, 20)


def test_closed_forms():
    assert metrics.psnr(REFERENCE, REFERENCE * 10**-0.4) == pytest.approx(20)  # 4 of 40 dB everywhere
    assert metrics.nmse(REFERENCE, 1.5 * REFERENCE) == pytest.approx(0.25)
    assert metrics.ssim(REFERENCE, REFERENCE) == pytest.approx(1)
    assert metrics.ssim(REFERENCE, REFERENCE.T) < 0.6


def test_one_negative_pixel_flatters_only_the_papers_psnr():
    image = REFERENCE * np.random.default_rng(0).lognormal(0, 0.5, REFERENCE.shape)
    gamed = image.copy()
    gamed[0, 0] = -0.1
    assert metrics.psnr_paper(REFERENCE, gamed) > metrics.psnr_paper(REFERENCE, image) + 2
    assert metrics.psnr(REFERENCE, gamed) <= metrics.psnr(REFERENCE, image)


def test_intervals_are_over_animals():
    values = {"a": [1.0] * 50, "b": [2.0], "c": [6.0]}
    rows = [
        {"method": "m", "animal": animal, "simulated": True, **dict.fromkeys(metrics.METRICS, value)}
        for animal, own in values.items()
        for value in own
    ]
    (row,) = Scores(pd.DataFrame(rows), pd.DataFrame(), {"m": ""}).summary().itertuples()
    assert row.psnr == 3
    assert row.psnr + row.psnr_ci == pytest.approx(stats.ttest_1samp([1, 2, 6], 0).confidence_interval().high)


def test_response_gain_is_one_for_the_reference_and_zero_for_a_still_picture(tmp_path):
    source = Source(
        varsfusi.simulate_recording(shape=(32, 32), block_frames=40, blocks=3), range(3), "a", 4, 4, tmp_path
    )
    methods = [Method.load(name, "cpu") for name in ("oracle", "static_mean")]
    summary = score(methods, [source], [], Sampling(frames=40), Scoring(2, 1, 1, 4)).summary()
    np.testing.assert_allclose(summary["response_gain"], [1, 0], atol=1e-3)
    assert summary["false_activation"].max() < 0.01
