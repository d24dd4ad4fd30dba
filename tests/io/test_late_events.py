"""Events that run past the last image name their likely cause."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import noise

import varsfusi
from varsfusi.errors import InputError
from varsfusi.io.late_events import late_events_between

ONSETS = np.array([10.0, 35, 60, 85])
GAPLESS = {"SourceBlocks": 100, "AssumedBlockPeriod": 0.2}


def table(onsets, duration=4.0):
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": "a"})


@pytest.mark.parametrize(
    ("events", "end_s", "sidecar", "cause"),
    [
        (table(ONSETS), 20, GAPLESS, "block period was never given.*at least 0.85 s"),
        (table(ONSETS), 80, GAPLESS, "recording was cut short"),  # it was timed anew since
        (table(ONSETS), 25, {"SourceBlocks": 1}, "frame rate is wrong.*--frame-rate"),
        (table(ONSETS), 25, {"SourceBlocks": 100}, "block period is wrong"),
        (table(ONSETS), 25, {}, "frame rate or image period is wrong"),
        (table(1000 * ONSETS, 4000), 100, {}, "table is in milliseconds"),
        (table(1000 * ONSETS, 4000), 20, GAPLESS, "table is in milliseconds.*--block-period"),
        (table(ONSETS, 4000), 100, {}, "durations are in milliseconds"),
        (table(ONSETS + 1.7e9), 100, {}, "onsets are on another clock"),
        (table(ONSETS), 80, {"AssumedBlockPeriod": "?"}, "recording was cut short"),
    ],
)
def test_each_cause_is_told_from_the_others(events, end_s, sidecar, cause):
    assert re.search(f"Most likely the {cause}", late_events_between(events, 0, end_s, sidecar))


def test_events_that_are_mostly_seen_pass():
    assert late_events_between(table(ONSETS), 0, 88, GAPLESS) is None
    assert late_events_between(table(ONSETS, np.nan), 0, 88, {}) is None


def test_a_forgotten_block_period_is_named_at_every_step(tmp_path):
    iq, cause = noise(30, 16, 8, 8), "block period was never given"
    recording = varsfusi.Recording.from_array(iq, frame_rate_hz=500, pixel_size_mm=0.1)
    events = table(ONSETS).assign(trial_type=[*"abab"])
    with pytest.warns(UserWarning, match=cause):
        varsfusi.reconstruct(recording, path := tmp_path / "a.nii", method="svd", events=events)
    with pytest.warns(UserWarning, match=cause):
        varsfusi.place(path, tmp_path / "study", subject=1, task="a")
    for analysis in (varsfusi.fit_glm, varsfusi.decode):
        with pytest.warns(UserWarning, match=cause), pytest.raises(InputError, match=cause):
            analysis(path)
    with pytest.raises(InputError, match=cause):
        varsfusi.analyze(tmp_path / "study", tmp_path / "out")
