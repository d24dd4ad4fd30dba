"""What motion compensation does for simulated mice: `psnr` against the reference of the same block in calm motion."""

import numpy as np
import pandas as pd

import varsfusi
from varsfusi.doppler.psnr import psnr
from varsfusi.simulation.presets import PRESETS

ANIMALS = 3
RANK = 30
STRONGER = 8


def block(animal: int, motion: float) -> np.ndarray:
    """With `motion` times the mouse's heartbeat and breathing. All else is the same whatever that is."""
    mouse = PRESETS["mouse"]
    return varsfusi.simulate_recording(
        seed=60,
        animal=animal,
        burst_probability=0.0,
        cardiac_motion_um=motion * mouse.cardiac_motion_um,
        breath_motion_um=motion * mouse.breath_motion_um,
    )[0]


def main() -> None:
    rt, rows = varsfusi.load_reconstructor("rt"), []
    methods = {
        "SVD, 300 frames": (slice(None), lambda iq: varsfusi.power_doppler(iq, RANK)),
        "rt, reduced time": (varsfusi.reduced_time(300, 32), lambda iq: rt(iq, 500)),
        "rt, reduced sampling": (varsfusi.reduced_sampling(300, 32), lambda iq: rt(iq, 500 / 9)),
    }
    for animal in range(ANIMALS):
        blocks = {"calm": block(animal, 1), "moving": block(animal, STRONGER)}
        reference = varsfusi.power_doppler(blocks["calm"], RANK)
        for motion, iq in blocks.items():
            for name, (frames, method) in methods.items():
                windows = iq[frames], varsfusi.compensate_motion(iq[frames])
                rows.append((motion, name, *(psnr(reference, method(window)) for window in windows)))
    table = pd.DataFrame(rows, columns=["motion", "method", "plain", "compensated"])
    print(f"Simulated, mean of {ANIMALS} mice\n{table.groupby(['motion', 'method']).mean().round(1)}")


if __name__ == "__main__":
    main()
