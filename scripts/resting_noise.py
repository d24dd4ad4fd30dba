"""How much a simulated brain's voxels vary at rest, how much of that is brain-wide, and for how long."""

import argparse

import numpy as np
import pandas as pd

import varsfusi
from varsfusi.simulation.series import Brain, SimulatedRun

FRAMES = 150
RANK = 15
SEED = 90  # the physiology's sizes were set on seed 0
LAGS_S = 7.0


def resting_noise(images: np.ndarray, brain: np.ndarray, period_s: float) -> dict[str, float]:
    """Medians over voxels. The brain-wide share is what the mean of the brain's relative changes explains."""
    changes = images / images.mean(0) - 1
    voxels = changes[:, brain]
    wide = voxels.mean(1)
    share = (wide @ voxels) ** 2 / (wide @ wide) / (voxels**2).sum(0)
    # From lag 1 on, so that what is new in each image does not count as a short memory.
    lags = np.arange(1, 2 + round(LAGS_S / period_s))
    covariance = np.array([np.mean(wide[lag:] * wide[:-lag]) for lag in lags])
    has_memory = covariance.min() > 0.1 * wide.var()
    low, median, high = np.quantile(voxels.std(0), [0.1, 0.5, 0.9])
    return {
        "variation": median,
        "10%": low,
        "90%": high,
        "brain-wide": np.median(share),
        "memory_s": -1 / np.polyfit(lags * period_s, np.log(covariance), 1)[0] if has_memory else np.nan,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="awake_mouse")
    parser.add_argument("--pixels", type=int, default=64)
    parser.add_argument("--animals", type=int, default=3)
    parser.add_argument("--blocks", type=int, default=150)
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    shape, rows = (options.pixels,) * 2, {}
    for animal in range(options.animals):
        recording = varsfusi.simulate_recording(
            options.preset, seed=options.seed, animal=animal, shape=shape, block_frames=FRAMES
        )
        brain, period_s = recording.animal.brain, recording.animal.scene.block_period_s
        blocks = (recording.block_with(index) for index in range(options.blocks))
        images = [varsfusi.power_doppler(varsfusi.compensate_motion(block), RANK) for block in blocks]
        rows["IQ, motion undone", animal] = resting_noise(np.stack(images), brain, period_s)
        anatomy = Brain.draw(shape, "blocks", 0, options.seed, animal, options.preset)
        run = SimulatedRun.draw(anatomy, "blocks", 30, options.seed, animal)
        rows["series", animal] = resting_noise(np.stack(list(run.images())), brain, run.period_s)
    table = pd.DataFrame(rows).T.sort_index()
    print(f"Simulated {options.preset}, {options.pixels} pixels, {FRAMES} frames, rank {RANK}")
    print(table.round(3), table.groupby(level=0).mean().round(3), sep="\n\nMeans over animals\n")


if __name__ == "__main__":
    main()
