"""IVA against sources that are drawn from its model, and from others."""

import numpy as np
import pytest
from scipy.stats import ortho_group
from sklearn.decomposition import FastICA

from varsfusi.analysis.networks.decomposition import Networks, ica, interference
from varsfusi.analysis.networks.iva import cross_covariances, iva_g, iva_l_sos

pytestmark = pytest.mark.quick("analysis.networks")


def mixed(correlations, tails, slices=3, pixels=5000):
    """Whitened mixtures, and each slice's matrix from the sources to them."""
    rng, count = np.random.default_rng(0), len(correlations)
    shared = np.sqrt(correlations)[:, None] * rng.normal(size=(count, pixels))
    sources = shared + np.sqrt(1 - np.array(correlations))[:, None] * rng.normal(size=(slices, count, pixels))
    sources *= {
        "none": 1,
        "laplace": np.sqrt(rng.exponential(size=(count, pixels))),
        "sparse": 0.1 + (rng.random((count, pixels)) < 0.1),
    }[tails]
    mixing = rng.normal(size=(slices, count, count))
    whitening = np.linalg.inv(np.linalg.cholesky((mixing @ sources) @ (mixing @ sources).mT / pixels))
    return whitening @ mixing @ sources, whitening @ mixing


def joint_interference(matrices, mixing):
    return interference(np.abs(matrices @ mixing).sum(0))


def start(slices=3, count=5):
    return ortho_group.rvs(count, slices, random_state=1)


@pytest.mark.parametrize("tails", ["none", "sparse"])
def test_iva_g_separates_and_matches_sources_that_differ_in_their_covariances(tails):
    data, mixing = mixed([0.1, 0.3, 0.5, 0.7, 0.9], tails)
    assert joint_interference(start(), mixing) > 0.5
    assert joint_interference(iva_g(cross_covariances(data), start()), mixing) < 0.08


@pytest.mark.parametrize("tails", ["laplace", "sparse"])
def test_only_the_laplacian_prior_separates_sources_of_one_covariance(tails):
    data, mixing = mixed([0.6] * 5, tails)
    gaussian = iva_g(cross_covariances(data), start())
    laplacian = joint_interference(iva_l_sos(data, gaussian), mixing)
    assert laplacian < 0.03
    assert joint_interference(gaussian, mixing) > 3 * laplacian


def test_slices_that_are_copies_stay_finite():
    data = np.repeat(mixed([0.5] * 5, "laplace")[0][:1], 3, axis=0)
    assert np.isfinite(iva_l_sos(data, iva_g(cross_covariances(data), start()))).all()


def test_ica_goes_on_in_double_precision_where_single_breaks_down(monkeypatch):
    fit = FastICA.fit

    def fragile(model, samples):
        return fit(model, samples * np.nan if samples.dtype == np.float32 else samples)

    monkeypatch.setattr(FastICA, "fit", fragile)
    data, mixing = mixed([0.5] * 5, "sparse")
    maps = ica(Networks(data[0], np.eye(5)), 2, np.random.default_rng(0), lambda: None).maps
    assert interference(maps @ np.linalg.pinv(data[0]) @ mixing[0]) < 0.03
