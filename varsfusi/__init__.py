"""Power Doppler images from few IQ frames, for functional ultrasound imaging."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Resolved on first use, so that `varsfusi --help` does not wait for torch.
_HOMES = {
    "Acquisition": "io.recording",
    "DopplerSeries": "io.series",
    "DopplerStream": "reconstruction.stream",
    "InputError": "errors",
    "Network": "models.base",
    "OutOfRangeWarning": "errors",
    "Reconstructor": "models.base",
    "Recording": "io.recording",
    "Window": "models.base",
    "axial_velocity": "doppler.velocity",
    "clutter_filter": "doppler.clutter",
    "compensate_motion": "doppler.motion",
    "estimate_clutter_rank": "doppler.rank",
    "load_reconstructor": "models.weights",
    "open_recording": "io.open",
    "open_series": "io.open",
    "power_doppler": "doppler.clutter",
    "read_events": "io.events",
    "reduced_sampling": "doppler.sampling",
    "reduced_time": "doppler.sampling",
    "simulate_recording": "simulation.recording",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "decoding":
        return import_module("varsfusi.decoding")
    if name not in _HOMES:
        raise AttributeError(f"module 'varsfusi' has no attribute {name!r}")
    return getattr(import_module(f"varsfusi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
