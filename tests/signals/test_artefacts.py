"""Bursts and other planes are found, and responses are left alone."""

import numpy as np
import pytest
from scipy import ndimage

from varsfusi.signals.artefacts import spoiled_images
from varsfusi.signals.haemodynamics import gamma_response

pytestmark = pytest.mark.quick("signals")

ALL = np.ones(300, bool)


def vessels(seed):
    return np.exp(4 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(32, 32)), 1.3))


def speckled(looks=50):
    return vessels(0) * np.random.default_rng(1).gamma(looks, 1 / looks, (300, 32, 32))


@pytest.mark.parametrize("place", [np.s_[:, :], np.s_[5:17, 9:21]])
def test_bursts_of_1_3_times_the_power_are_found(place):
    images, bursts = speckled(), [0, 40, 41, 42, 100, 200, 201, 299]
    images[(bursts, *place)] *= 1.3
    assert np.flatnonzero(spoiled_images(images, ALL, 0.5)).tolist() == bursts


def test_another_plane_is_found_however_long_it_stays_and_a_lost_image_is_no_edge():
    images, counting = speckled(), ~np.isin(np.arange(300), [10, 13])
    images[50:90] *= vessels(2) / vessels(0)
    images[~counting] = 0
    assert np.flatnonzero(spoiled_images(images, counting, 0.5)).tolist() == list(range(50, 90))


@pytest.mark.parametrize("period_s", [0.2, 1, 2.5])
@pytest.mark.parametrize("duration_s", [0.5, 5])
def test_a_response_of_40_percent_is_no_burst(period_s, duration_s):
    images, times_s = speckled(2000), period_s * np.arange(300)
    course = sum(gamma_response(times_s - onset, duration_s) for onset in np.arange(5, times_s[-1], 21.3))
    images[:, :16, :16] *= 1 + 0.4 * (course / course.max())[:, None, None]
    assert not spoiled_images(images, ALL, period_s).any()
