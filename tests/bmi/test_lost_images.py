"""What does not count in a recorded day does not reach the closed loop's decoder."""

import numpy as np
import pandas as pd

from varsfusi import DopplerSeries
from varsfusi.bmi.pretraining import EarlierDay


def test_pretraining_leaves_out_what_does_not_count(tmp_path):
    images = 100 + np.random.default_rng(0).normal(size=(90, 8, 8))
    events = pd.DataFrame(
        {"onset": 20 + 10 * np.arange(6.0), "duration": 4.0, "trial_type": ["left", "right"] * 3}
    )

    def features(values, name, change):
        series = change(DopplerSeries.from_array(values, image_period_s=1, events=events))
        return EarlierDay.read(series.save(tmp_path / f"{name}.nii")).features

    expected = features(images, "without", lambda series: series.select(~np.isin(np.arange(90), [10, 32])))
    images[10], images[32], images[43, 4, 4] = np.nan, 1e6, np.nan
    found = features(images, "damaged", lambda series: series.excluding([32]))
    np.testing.assert_allclose(found[:2], expected[:2], atol=1e-4)
    np.testing.assert_allclose(found, expected, atol=0.25)
