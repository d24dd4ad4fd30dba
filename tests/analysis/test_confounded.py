"""Confounds that follow the task can take its response, and the user is told."""

import numpy as np
import pandas as pd
import pytest
from planted import CENTRES, ONSETS, PLAIN, images, response

import varsfusi
from varsfusi.analysis.pipeline import pipeline_from
from varsfusi.analysis.run.model import fit_run


@pytest.mark.parametrize(("share", "unrelated_count"), [(0.6, 0), (0, 0), (0, 60)])
def test_the_share_of_the_response_that_confounds_explain_is_told(share, unrelated_count, tmp_path):
    """The confound's size does not matter, and many unrelated ones explain nothing beyond chance."""
    course = response(CENTRES)
    series = varsfusi.DopplerSeries.from_array(images(0.1 * course)[:, :, 0].T, image_period_s=0.5)
    events = pd.DataFrame({"onset": ONSETS, "duration": 4.0, "trial_type": "a"})
    columns = np.random.default_rng(0).normal(size=(len(course), 1 + unrelated_count))
    columns[:, 0] = np.sqrt(share) * course / course.std() + np.sqrt(1 - share) * columns[:, 0]
    pipeline = pipeline_from({"glm": PLAIN["glm"] | {"response": "gamma"}}, tmp_path)
    fit = fit_run(series, events, pipeline, pd.DataFrame(1e-6 * columns))
    told = [text for text in fit.warnings if "confounds follow the task" in text]
    assert len(told) == bool(share)
    if share:
        assert f"{np.corrcoef(course, columns[:, 0])[0, 1] ** 2:.0%} for 'a'" in told[0]
