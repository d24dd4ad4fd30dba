"""A GPU's batches, on the fake device."""

import numpy as np
import pytest
import torch
from fake_gpu import FakeGpu

import varsfusi
from varsfusi.reconstruction.plan import make_plan

_WAITS = ("__bool__", "__float__", "__int__", "item", "tolist", "cpu", "numpy", "linalg_eigh")


class WatchedGpu(FakeGpu):
    """Notes each call that waits for the device, and has room to decompose only `most` windows at once."""

    def __init__(self, most):
        super().__init__()
        self.most, self.waits = most, []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name = getattr(func, "__name__", "")
        if name == "linalg_eigh" and len(args[0]) > self.most:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        if name in _WAITS and self.holds(args[0]):
            self.waits.append(name)
        return super().__torch_function__(func, types, args, kwargs)


@pytest.mark.parametrize(
    ("method", "shape", "most"),
    [("rt", (12, 20), 99), ("rt-1", (12, 2, 10), 99), ("rt", (12, 20), 1), ("vars", (12, 20), 99)],
)
def test_a_gpu_takes_a_blocks_windows_as_one_batch(block, method, shape, most):
    iq = block[:96, :12, :20].reshape(1, 96, *shape)
    recording = varsfusi.Recording.from_array(iq, frame_rate_hz=500)
    with WatchedGpu(most) as gpu:
        plan = make_plan(recording, method, frames=32, device="cuda", motion_compensation=True)
        gpu.waits.clear()
        found = list(plan.images(plan.windows(iq[0])))
    if most > 1 and method != "vars":
        assert gpu.waits == ["linalg_eigh", "numpy"]
    plan = make_plan(recording, method, frames=32, device="cpu", motion_compensation=True)
    np.testing.assert_allclose(found, list(plan.images(plan.windows(iq[0]))), rtol=0.01)
