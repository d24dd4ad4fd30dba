"""Robust PCA, on tissue of low rank with blood planted in a few pixels."""

import numpy as np
import pytest

from varsfusi import load_reconstructor

pytestmark = pytest.mark.quick("baselines")

FRAMES, SHAPE = 32, (30, 40)


def planted(tissue_amplitude):
    rng, pixels = np.random.default_rng(0), SHAPE[0] * SHAPE[1]

    def noise(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    vessels = rng.permutation(pixels) < 60
    rest = noise(FRAMES, pixels) * vessels * rng.uniform(3, 10, pixels) + 0.1 * noise(FRAMES, pixels)
    tissue = tissue_amplitude * noise(FRAMES, 2) @ noise(2, pixels)
    return (tissue + rest).astype(np.complex64), np.mean(np.abs(rest) ** 2, axis=0), vessels


def image_of(data, **arguments):
    return load_reconstructor("robust_pca", **arguments)(data.reshape(FRAMES, *SHAPE)).ravel()


@pytest.mark.parametrize("tissue_amplitude", [30, 3000])
def test_it_finds_the_planted_vessels_and_their_power(tissue_amplitude):
    data, power, vessels = planted(tissue_amplitude)
    np.testing.assert_array_equal(np.sort(np.argsort(image_of(data))[-60:]), np.flatnonzero(vessels))
    # Shrinking leaves some tissue in the image, and least at the lowest thresholds that tuning tries.
    image = image_of(data, tissue_threshold=0.7, blood_threshold=0.5)
    assert image[vessels].min() > 20 * image[~vessels].max()
    np.testing.assert_allclose(image[vessels], power[vessels], rtol=0.3)
    assert np.median(image[vessels] / power[vessels]) == pytest.approx(1, abs=0.05)


def test_it_reaches_the_minimum_that_another_algorithm_finds():
    data = planted(30)[0].astype(complex)
    median = np.linalg.svd(data, compute_uv=False)[FRAMES // 2]
    a, b = 1.5 * median, 0.8 * median * np.sqrt(FRAMES / data.shape[1])
    parts = ahead = np.stack([data, 0 * data])
    for count in range(150):  # FISTA, on both parts at once
        low, sparse = ahead + (data - ahead.sum(0)) / 2
        u, singular, vh = np.linalg.svd(low, full_matrices=False)
        low = (u * np.maximum(singular - a / 2, 0)) @ vh
        sparse = sparse * (1 - b / 2 / np.maximum(np.linalg.norm(sparse, axis=0), b / 2))
        before, parts = parts, np.stack([low, sparse])
        ahead = parts + count / (count + 6) * (parts - before)
    image = image_of(data, tissue_threshold=1.5, blood_threshold=0.8, iterations=150)
    np.testing.assert_allclose(image, np.mean(np.abs(data - low) ** 2, axis=0), rtol=0.01)
