"""`make gpu-check`: compare a GPU's results with the CPU's, and print both timings."""

import argparse
import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import torch

import varsfusi
from varsfusi.evaluation.timing import seconds
from varsfusi.experiments.configs import compose_config
from varsfusi.experiments.resolving import run_settings
from varsfusi.models.base import Reconstructor, Window
from varsfusi.models.weights import build, pick_device

NETWORKS = ("varsfusi", "varsfusi_real", "varsfusi_rt", "deep_fus", "dncnn", "fno")
TOLERANCE = 0.02  # of the root mean square. Convolutions on a GPU round to TF32 by default.
Job = Callable[[str], Callable[[], np.ndarray]]
"""Prepares work on a device. The work ends on the CPU, so its time includes the GPU's."""


def _step(function: Callable[[torch.Tensor], torch.Tensor], block: np.ndarray) -> Job:
    return lambda device: lambda: function(torch.from_numpy(block).to(device)).numpy(force=True)


def _image(name: str, window: np.ndarray) -> Job:
    return lambda device: partial(varsfusi.load_reconstructor(name, device=device), window, 500)


def _gradient(model: Reconstructor, window: np.ndarray) -> Job:
    def prepare(device: str) -> Callable[[], np.ndarray]:
        moved = copy.deepcopy(model).to(device)
        batch = Window(torch.from_numpy(window[None]).to(device), torch.tensor([500.0], device=device))

        def work() -> np.ndarray:
            moved.zero_grad()
            moved.power(batch).clamp_min(1e-6).log().square().mean().backward()
            return np.concatenate(
                [
                    weight.grad.numpy(force=True).ravel()
                    for weight in moved.parameters()
                    if weight.grad is not None
                ]
            )

        return work

    return prepare


def _jobs(pixels: int, networks: Sequence[str]) -> Iterator[tuple[str, Job]]:
    block = varsfusi.simulate_recording(shape=(pixels, pixels), movement={})[0]
    for function in (varsfusi.power_doppler, varsfusi.clutter_filter, varsfusi.compensate_motion):
        yield f"{function.__name__}, 300 frames", _step(function, block)
    for name in ("svd", "rt", "vars"):
        yield f"{name}, 32 frames", _image(name, block[:32])
    for name in networks:
        run = run_settings(compose_config("train", ["scale=demo", f"model={name}"]))
        torch.manual_seed(0)
        model = build(name, {key: value for key, value in run.model.items() if key != "_target_"}, "whitened")
        yield f"gradient of a narrow {name}", _gradient(model, block[:32])


def check(
    device: str,
    pixels: int = 128,
    repeats: int = 5,
    networks: Sequence[str] = NETWORKS,
    tolerance: float = TOLERANCE,
) -> bool:
    """Print a row per piece of work, and return whether all agree."""
    print(
        f"Simulated data, {pixels} x {pixels}\n{'':<36}{'cpu, ms':>10}{f'{device}, ms':>14}{'difference':>12}"
    )
    agreed = True
    for name, job in _jobs(pixels, networks):
        works = job("cpu"), job(device)
        expected, found = (work().astype(complex) for work in works)
        difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        cpu_ms, own_ms = (1e3 * np.median(seconds(work, repeats)) for work in works)
        verdict = "" if difference <= tolerance else "  DIFFERS"
        print(f"{name:<36}{cpu_ms:>10.1f}{own_ms:>14.1f}{difference:>12.1e}{verdict}", flush=True)
        agreed = agreed and not verdict
    return agreed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--pixels", type=int, default=128)
    arguments = parser.parse_args()
    try:
        device = pick_device(arguments.device)
    except varsfusi.InputError as error:
        sys.exit(f"Error: {error.cause}. This check needs a GPU, and a build of torch for it.")
    if device.type == "cuda":
        print(f"{torch.cuda.get_device_name(device)}, torch {torch.__version__}")
    if not check(str(device), arguments.pixels):
        sys.exit(f"Some results differ by more than {TOLERANCE:.0%}. Please report this table.")
    print("All agree.")


if __name__ == "__main__":
    main()
