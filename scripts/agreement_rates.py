"""Misses and false alarms of `reconstruct`'s comparison with SVD, on simulated blocks whose right image is known.

An image is wrong if it lies more than 3 dB from the right one, and sound if within 2 dB. The threshold is set on one
half of the blocks, and its rates are counted on the other. A network seldom fails on data of its own kind, so
`rt-1` is run too, and each model also on a block that is misread or far out of range.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import varsfusi
from varsfusi.data.sources import Source
from varsfusi.reconstruction import agreement
from varsfusi.simulation.widened import wide_recording

WRONG_DB, SOUND_DB = 3.0, 2.0
SEED = 300


def _variants(block: np.ndarray, rate_hz: float, index: int) -> Iterator[tuple[np.ndarray, float]]:
    """The block at one of three lengths; then with a wrong rate, or with tissue that races."""
    block = block[: (300, 100, 32)[index % 3]]
    yield block, rate_hz
    if index % 2:
        yield block, rate_hz * 30.0 ** (index % 4 - 2)
    else:
        rng = np.random.default_rng(index)
        turns = (
            np.cumsum(rng.normal(0, 1, (len(block), 1, 1)), axis=0)
            * np.linspace(0, 3, block.shape[1])[:, None]
        )
        yield (block * np.exp(1j * turns)).astype(np.complex64), rate_hz


def _rows(blocks: int) -> Iterator[dict[str, object]]:
    models = {name: varsfusi.load_reconstructor(name) for name in ("rt-2", "rt-1")}
    for index in range(blocks):
        source = Source(wide_recording(SEED, index), range(1), "", 30, 30)
        right = source.reference(0)
        for variant, (block, rate_hz) in enumerate(_variants(source.frames(0), source.frame_rate_hz, index)):
            yardsticks = agreement.yardsticks(block)
            for name, model in models.items():
                image = model(block[: len(block) // 32 * 32].reshape(-1, 32, *right.shape), rate_hz).mean(0)
                yield {
                    "half": "set" if index < blocks / 2 else "counted",
                    "usual": name == "rt-2" and variant == 0,
                    "error_db": agreement.compare(image, right).difference_db,
                    "difference_db": agreement.best(image, yardsticks).difference_db,
                }


def _rates(table: pd.DataFrame, threshold_db: float) -> str:
    warned = table["difference_db"] > threshold_db
    wrong, sound = table["error_db"] > WRONG_DB, table["error_db"] < SOUND_DB
    return f"misses {(wrong & ~warned).sum()} of {wrong.sum()}, false alarms {(sound & warned).sum()} of {sound.sum()}"


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=varsfusi.OutOfRangeWarning):
        table = pd.DataFrame(_rows(int(sys.argv[1]) if len(sys.argv) > 1 else 120))
    for threshold_db in np.arange(1.5, 4.1, 0.5):
        print(f"First half, {threshold_db} dB: {_rates(table[table['half'] == 'set'], threshold_db)}")
    counted = table[table["half"] == "counted"]
    print(f"Second half, {agreement.POOR_DB} dB: {_rates(counted, agreement.POOR_DB)}")
    print(f"Of those, rt on blocks as they are: {_rates(counted[counted['usual']], agreement.POOR_DB)}")
    print(f"More than 6 dB wrong: {_rates(counted[counted['error_db'] > 6], agreement.POOR_DB)}")


if __name__ == "__main__":
    main()
