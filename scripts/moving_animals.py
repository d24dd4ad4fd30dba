"""False activation in simulated awake mice that move more during a task, and have no response at all."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

import varsfusi

ANIMALS = 3
BLOCKS = 24
RANK = 30
ALPHA = 0.001


def _methods() -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    methods = {
        "SVD, 300 frames": lambda block: varsfusi.power_doppler(block, RANK),
        "SVD, 300 frames, compensated": lambda block: varsfusi.power_doppler(
            varsfusi.compensate_motion(block), RANK
        ),
    }

    def on_frames(name: str, frames: slice) -> Callable[[np.ndarray], np.ndarray]:
        model = varsfusi.load_reconstructor(name)
        return lambda block: model(block[frames], 500 / (frames.step or 1))

    for name in ("rt-1", "rt-2", "rt", "vars"):
        methods[f"{name}, reduced time"] = on_frames(name, varsfusi.reduced_time(300, 32))
        methods[f"{name}, reduced sampling"] = on_frames(name, varsfusi.reduced_sampling(300, 32))
    return methods


def main() -> None:
    methods, shares = _methods(), defaultdict(list)
    for animal in range(ANIMALS):
        recording, images = (
            varsfusi.simulate_recording(seed=60, animal=animal, movement={}),
            defaultdict(list),
        )
        for index in range(BLOCKS):
            block = recording.block_with(index, in_task=index % 2 == 1)
            for name, method in methods.items():
                images[name].append(method(block)[recording.animal.brain])
        for name, stack in images.items():
            test = stats.ttest_ind(np.log(stack[1::2]), np.log(stack[::2]), equal_var=False)
            shares[name].append(100 * np.mean(test.pvalue < ALPHA))
    print(f"Simulated, {ANIMALS} mice: percent of the brain's pixels at p < {ALPHA}")
    print(pd.DataFrame(shares).T.assign(mean=lambda table: table.mean(axis=1)).round(2))


if __name__ == "__main__":
    main()
