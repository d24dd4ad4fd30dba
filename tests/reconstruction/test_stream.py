"""A stream and `reconstruct` take the window that the weights were trained on."""

import numpy as np
import pytest

import varsfusi
from varsfusi import DopplerStream, InputError, Reconstructor, Recording

pytestmark = pytest.mark.quick("reconstruction")

NUMBERED = (np.arange(120)[:, None, None] * np.ones((2, 2))).astype(np.complex64)
SPREAD = {"frames": 4, "stride": None, "block_frames": 30}


class Witness(Reconstructor):
    """Its image is the first and last frame's number, their count and their rate."""

    def __init__(self, window, rates_hz):
        super().__init__()
        self.provenance = {"training": {"window": window, "frame_rate_hz": rates_hz}}

    def power(self, window):
        numbers = window.iq[0, :, 0, 0].real
        seen = [numbers[0], numbers[-1], len(numbers), window.frame_rate_hz[0]]
        return numbers.new_tensor(seen).view(1, 2, 2)


def streamed(model, **arguments):
    stream = DopplerStream(model, **arguments)
    return [image.ravel().tolist() for part in np.array_split(NUMBERED, 11) for image in stream.push(part)]


@pytest.mark.parametrize(
    ("window", "trained_hz", "rate_hz", "stride", "hop"),
    [
        ({"frames": 5, "stride": 1}, [700, 700], 700, 1, 5),
        (SPREAD, [100, 100], 700, 7, 30),
        (SPREAD, [100, 900], 700, 7, 30),
        (SPREAD | {"stride": 2}, [350, 350], 700, 2, 30),
        (SPREAD | {"frames": 5}, [100, 100], 100, 1, 5),
        ({"frames": 5, "stride": None}, [100, 100], 600, 6, 30),
    ],
)
def test_the_default_window_is_the_trained_one(window, trained_hz, rate_hz, stride, hop):
    model, frames = Witness(window, trained_hz), window["frames"]
    expected = [
        [start, start + (frames - 1) * stride, frames, rate_hz / stride] for start in range(0, 120, hop)
    ]
    assert streamed(model, frame_rate_hz=rate_hz) == expected
    recording = Recording.from_array(NUMBERED.reshape(4, 30, 2, 2), frame_rate_hz=rate_hz)
    assert np.asarray(varsfusi.reconstruct(recording, method=model)).reshape(-1, 4).tolist() == expected


def test_what_is_given_wins():
    model = Witness(SPREAD, [100, 700])
    assert streamed(model, frame_rate_hz=700, frames=32)[1] == [32, 63, 32, 700]
    assert streamed(model, frame_rate_hz=700, stride=2)[1] == [8, 14, 4, 350]
    assert streamed(model, frame_rate_hz=700, hop=3)[5] == [15, 36, 4, 100]
    with pytest.raises(InputError, match="stride of at least"):
        DopplerStream(model, stride=0)
    with pytest.raises(InputError, match="do not record"):
        DopplerStream(Witness({"frames": 4, "stride": None}, [100, 100]))
