"""Samples a second that training's loader reads from a store of simulated blocks, at `scale=paper`."""

import tempfile
import time
from pathlib import Path

from torch.utils.data import DataLoader

import varsfusi
from scripts.measure import report
from varsfusi.data.module import FusiDataModule
from varsfusi.data.settings import Augmentation, Data, Sampling
from varsfusi.data.windows import Needs
from varsfusi.experiments.objects import open_splits
from varsfusi.io.preparing import write_store

BLOCKS, SAMPLES = 6, 200


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "store.h5"
        write_store(store, [varsfusi.simulate_recording(blocks=BLOCKS)], [30])
        data = FusiDataModule(
            open_splits(Data(root=str(store)), Sampling()), augmentation=Augmentation([128, 128])
        )
        for conditioning, workers, samples in [
            *(("none", count, SAMPLES) for count in (0, 1, 2)),
            ("whitened", 2, 60),
        ]:
            windows = data.training_windows(Needs(whitening=conditioning == "whitened"))
            started = time.perf_counter()
            for _ in DataLoader(
                windows, None, sampler=[(step, 0) for step in range(samples)], num_workers=workers
            ):
                pass
            report(
                f"conditioning={conditioning}, {workers} worker(s)",
                f"{samples / (time.perf_counter() - started):.0f} a second",
            )


if __name__ == "__main__":
    main()
