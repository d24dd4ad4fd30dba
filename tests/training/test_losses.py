"""The value of each loss, against plain NumPy."""

import numpy as np
import pytest
import torch
from scipy import ndimage, signal

from varsfusi.models.base import Network
from varsfusi.training.losses import Batch, LogLoss, LogResponseLoss, PaperLoss, SsimLoss

pytestmark = pytest.mark.quick("training")

RNG = np.random.default_rng(0)
SHAPE = (2, 14, 17)
GAINS = np.array([1.0, 30.0])[:, None, None]  # each image has its own peak
IQ = (RNG.normal(size=(2, 3, 14, 17)) + 1j * RNG.normal(size=(2, 3, 14, 17))) * np.sqrt(GAINS)[:, None]
TARGET = 10 ** RNG.uniform(-5, 1, SHAPE) * GAINS
OFFSET = 0.5


class Blurring(Network):
    """Its response is too small and leaks five pixels away, and some of its pixels are negative."""

    def power(self, window):
        power = window.iq.abs().square().mean(1)
        return 0.7 * power + 0.3 * power.roll(5, -1) - OFFSET


def image_of(iq):
    power = np.mean(np.abs(iq) ** 2, axis=-3)
    return 0.7 * power + 0.3 * np.roll(power, 5, -1) - OFFSET


def value(loss, change=None):
    model = Blurring()
    model.power_mean.fill_(3.0)
    model.power_std.fill_(7.0)
    batch = Batch(
        iq=torch.tensor(IQ, dtype=torch.complex64),
        target=torch.tensor(TARGET).float(),
        frame_rate_hz=torch.full((2,), 500.0),
        clutter_share=torch.full((2,), 0.1),
        change=torch.zeros(SHAPE) if change is None else torch.tensor(change).float(),
        seed=0,
    )
    found, images = loss(model, batch)
    np.testing.assert_allclose(images, image_of(IQ), rtol=1e-4, atol=1e-5)
    assert images.min() < 0
    return found.item()


def level(image, target):
    return np.log(np.maximum(image, 0) / target.max() + 3e-5)


def rms(values, weights=None):
    return np.sqrt(np.average(values**2, weights=weights))


def test_the_papers_loss_is_its_equations_11_and_12():
    each = []
    for image, target in zip(image_of(IQ), TARGET, strict=True):
        error = (target - 3) / 7 - (image - 3) / 7
        each.append((0.3 * np.linalg.norm(error, "fro") ** 2 + 0.9 * np.abs(error).sum()) / error.size)
    assert value(PaperLoss(alpha=0.3, beta=0.9)) == pytest.approx(np.mean(each), rel=1e-5)


def test_the_log_loss_takes_its_root_image_by_image():
    errors = [
        level(a, target) - level(target, target) for a, target in zip(image_of(IQ), TARGET, strict=True)
    ]
    expected = np.mean([0.3 * rms(error) + 0.9 * np.abs(error).mean() for error in errors])
    assert value(LogLoss(alpha=0.3, beta=0.9)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("responds", [False, True])
def test_the_response_loss_adds_the_error_of_gain_and_the_leak(responds):
    changes = np.zeros(SHAPE)
    if responds:
        changes[0, 2:6, 3:7], changes[1, 8:11, 1:5] = np.linspace(0.1, 0.4, 4), -0.2
    each = []
    for iq, target, change in zip(IQ, TARGET, changes, strict=True):
        rest = level(image_of(iq), target)
        error = rest - level(target, target)
        each.append(rms(error) + 0.2 * rms(error, target))
        if responds:
            found = level(image_of(iq * np.sqrt(1 + change)), target) - rest
            planted = level(target * (1 + change), target) - level(target, target)
            inside = change != 0
            far = ndimage.distance_transform_cdt(~inside, "chessboard") > 3
            weightings = (np.abs(planted[inside]), target[inside], None)
            missed = np.mean([abs(np.average((found - planted)[inside], weights=w)) for w in weightings])
            assert missed > 0.01 and rms(found[far]) > 0.005
            each[-1] += (0.6 * missed + 0.8 * rms(found[far])) / (rms(planted[inside]) + 0.01)
    loss = LogResponseLoss(brightness=0.2, gain=0.6, leak=0.8)
    assert value(loss, changes) == pytest.approx(np.mean(each), rel=1e-4)


@pytest.mark.parametrize(("depth", "window"), [(14, 7), (6, 5)])
def test_the_ssim_loss_is_wangs_with_a_window_that_fits(depth, window):
    rng = np.random.default_rng(1)
    targets = rng.random((2, depth, 17))
    images = 0.6 * targets + 0.3 * rng.random(targets.shape)
    bell = signal.windows.gaussian(window, 1.5)

    def local(values):
        return signal.convolve(values, np.outer(bell, bell)[None] / bell.sum() ** 2, "valid")

    a, b = local(images), local(targets)
    variances, covariance = local(images**2 + targets**2) - a**2 - b**2, local(images * targets) - a * b
    ssim = (
        (2 * a * b + 0.01**2) / (a**2 + b**2 + 0.01**2) * (2 * covariance + 0.03**2) / (variances + 0.03**2)
    )
    found = SsimLoss(absolute=0.4)(*(torch.tensor(part).float()[:, None] for part in (images, targets)))
    assert found.item() == pytest.approx(1 - ssim.mean() + 0.4 * np.abs(images - targets).mean(), rel=1e-4)
