"""psnr against the whole block's image as frames are added, in a row and spread over the block. All is simulated.

Other methods, or weights files, can be named: python -m scripts.more_frames outputs/demo vars-1
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

import varsfusi
from scripts import second_simulator
from varsfusi.doppler.psnr import psnr
from varsfusi.models.base import Example

METHODS = ("svd_tuned", "anchored_alone", "vars", "rt-denoised")
BLOCK_FRAMES, FRAME_RATE_HZ, RANK = 300, 500, 30
WINDOWS = [(frames, 1) for frames in (16, 32, 64, 128, 256)]
WINDOWS += [(BLOCK_FRAMES // stride, stride) for stride in range(9, 1, -1)]
TUNING_SEEDS, TEST_SEEDS, BLOCKS = (900, 901), (70, 71), 2
SIMULATORS: dict[str, Callable[[int, int], np.ndarray]] = {
    "mouse": lambda seed, block: varsfusi.simulate_recording("mouse", seed=seed)[block],
    "second simulator": second_simulator.simulate_block,
}


def _with_reference(block: np.ndarray) -> Example:
    return Example(block, varsfusi.power_doppler(block, RANK))


def _windows(blocks: list[Example], frames: int, stride: int) -> list[Example]:
    return [Example(iq[: frames * stride : stride].copy(), reference) for iq, reference in blocks]


def scores(simulate: Callable[[int, int], np.ndarray], methods: list[str]) -> pd.DataFrame:
    """Mean psnr by window and method. `svd_tuned` is tuned for each window, on other animals of this simulator."""
    tuning = [_with_reference(simulate(seed, 0)) for seed in TUNING_SEEDS]
    test = [_with_reference(simulate(seed, block)) for seed in TEST_SEEDS for block in range(BLOCKS)]
    table = pd.DataFrame(index=pd.MultiIndex.from_tuples(WINDOWS, names=["frames", "stride"]))
    for method in methods:
        model, column = varsfusi.load_reconstructor(method), []
        for frames, stride in WINDOWS:
            model.tune(_windows(tuning, frames, stride))
            windows, rate_hz = _windows(test, frames, stride), FRAME_RATE_HZ / stride
            column.append(np.mean([psnr(reference, model(iq, rate_hz)) for iq, reference in windows]))
        table[method] = column
    return table


def main() -> None:
    for name, simulate in SIMULATORS.items():
        table = scores(simulate, sys.argv[1:] or list(METHODS))
        print(f"{name}, {len(TEST_SEEDS)} animals: psnr, dB\n{table.round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
