"""Weights files, and finding a reconstructor by name or path.

A weights file is safetensors with one metadata entry, `varsfusi`, that holds JSON. It names its
architecture; the class comes from the model config of that name, never from the file.
A Lightning checkpoint of a training run serves as one too.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import load, save

from varsfusi.doppler.anchor import Anchor
from varsfusi.errors import InputError, blame
from varsfusi.io.atomic import check_format_version, write_bytes
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.models.base import Network, Reconstructor
from varsfusi.models.checkpoints import is_checkpoint, read_checkpoint, under
from varsfusi.models.conditioning import conditioned
from varsfusi.models.configs import CONFIG_DIR_VARIABLE, model_config
from varsfusi.models.configs import architecture_of as architecture_of

FORMAT_VERSION = 4
"""Version 2 adds `conditioning`, 3 `motion_compensation`, and 4 `anchor`. A file has the lowest that holds it."""
_FILES = {  # rt and vars are always the newest of their lines
    "rt-1": "rt-1",
    "rt-2": "rt",
    "rt-3": "rt-3",
    "rt-denoised": "rt-denoised",
    "vars-1": "vars",
    "vars-2": "vars-2",
    "vars": "vars-2",
    "rt": "rt-3",
}
BUNDLED = {name: Path(__file__).with_name(f"{file}.safetensors") for name, file in _FILES.items()}
_RUN_WEIGHTS = "weights.safetensors"
_MAX_ARGUMENT_CHARACTERS = 2000


def model_class(name: str) -> type[Reconstructor]:
    """The class that the model config `name` points to."""
    config = model_config(name)
    if config is None or "_target_" not in config:
        raise InputError(
            f"no method or architecture is called {name!r}",
            f"For one of your own, set {CONFIG_DIR_VARIABLE} to the folder that holds model/{name}.yaml, "
            "which must have a _target_.",
        )
    module, _, attribute = config["_target_"].rpartition(".")
    try:
        return getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"the class {config['_target_']} of {name!r} cannot be imported ({error})",
            "Put the folder that holds its module on PYTHONPATH.",
        ) from error


def build(name: str, arguments: dict[str, Any], conditioning: str = "none") -> Reconstructor:
    """A new reconstructor of the architecture `name`, inside the `conditioning` if it is a network that takes one."""
    factory: Callable[..., Reconstructor] = model_class(name)
    accepted = {key: value for key, value in arguments.items() if key != "motion_compensation"}
    try:
        model = factory(**accepted)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, RuntimeError, ZeroDivisionError) as error:
        raise InputError(
            f"{name} cannot be built from {arguments}: {error}", "Check the arguments."
        ) from error
    model = conditioned(model, conditioning)
    model.motion_compensation = arguments.get("motion_compensation") is True
    model.provenance = {"architecture": name, "arguments": arguments}
    if model.conditioning is not None:
        model.provenance["conditioning"] = model.conditioning
    return model


def weights_header(model: Network) -> dict[str, Any]:
    """What a weights file or a checkpoint says of `model`: its provenance, and the version that can hold it."""
    header = {**model.provenance, "format_version": 1, **VERSION_ENTRY}
    header.pop("motion_compensation", None)
    header.pop("anchor", None)
    if model.motion_compensation:
        header |= {"format_version": 3, "motion_compensation": True}
    elif model.bare is not model:
        header["format_version"] = 2
    if model.anchor is not None or model.conditioning == "anchored":
        header |= {"format_version": 4, "anchor": model.anchor and asdict(model.anchor)}
    return header


def save_weights(model: Network, path: Path) -> None:
    """Write the tensors and `model.provenance`."""
    header = weights_header(model)
    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in model.bare.state_dict().items()}
    write_bytes(path, save(tensors, {"varsfusi": json.dumps(header, sort_keys=True)}))


@contextmanager
def _explain_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"is not a whole varsfusi weights file ({error})",
            "Use the weights.safetensors or last.ckpt that training wrote. Pickled objects are never opened.",
        ) from error


def _parse_header(text: str) -> dict[str, Any]:
    header = json.loads(text)
    check_format_version(int(header["format_version"]), FORMAT_VERSION)
    return header | {"architecture": str(header["architecture"]), "arguments": dict(header["arguments"])}


def _read(path: Path) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    """The tensors are read into memory: mapped ones would kill the process if the file were written over."""
    with _explain_damage():
        with safe_open(path, "pt") as file:  # it refuses any other file before that is read
            header = _parse_header(file.metadata()["varsfusi"])
        return header, load(path.read_bytes())


def _read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, torch.Tensor]]:
    tensors, text, steps = read_checkpoint(path)
    with _explain_damage():
        if text is not None:
            header = _parse_header(text)
        elif (beside := path.with_name(_RUN_WEIGHTS)).is_file():
            with blame(beside):
                header, _ = _read(beside)
        else:
            raise InputError(
                "does not say which network it holds", f"Keep it beside the {_RUN_WEIGHTS} of its run."
            )
        training = dict(header.get("training", {}))
    # The scores are those of the run's best step, and not of this one.
    unscored = {key: value for key, value in training.items() if not key.startswith("validation_")}
    header["training"] = unscored | {"steps": steps}
    return header, under("network.", tensors) if header.get("conditioning") in (
        "whitened",
        "anchored",
    ) else tensors


def _check_shapes(name: str, arguments: dict[str, Any], tensors: dict[str, torch.Tensor]) -> None:
    """Before a header can make us allocate anything."""
    with torch.device("meta"):
        expected = {key: value.shape for key, value in build(name, arguments).state_dict().items()}
    if not expected or expected != {key: value.shape for key, value in tensors.items()}:
        raise InputError(f"its tensors do not fit the architecture {name!r}", "Copy or train it again.")


def load_weights(path: Path) -> Network:
    """The network in a weights file or a checkpoint, ready for inference."""
    with blame(path):
        header, tensors = _read_checkpoint(path) if is_checkpoint(path) else _read(path)
        name, arguments = header["architecture"], header["arguments"]
        if len(json.dumps(arguments)) > _MAX_ARGUMENT_CHARACTERS:
            raise InputError(
                f"its arguments are longer than the limit of {_MAX_ARGUMENT_CHARACTERS} characters"
            )
        if path not in BUNDLED.values():  # meta tensors make torch import for seconds
            _check_shapes(name, arguments, tensors)
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise InputError("holds NaN or infinite weights", "Train again with a lower learning rate.")
        with torch.random.fork_rng(devices=[]):  # loading must not move the caller's random stream
            stored = header.get("conditioning") if header["format_version"] != 1 else "none"
            model = build(name, arguments, "none" if stored == "own" else str(stored))
        with _explain_damage():
            model.anchor = None if header.get("anchor") is None else Anchor(**header["anchor"])
    assert isinstance(model, Network)
    model.bare.load_state_dict(tensors)
    model.motion_compensation = header.get("motion_compensation") is True
    model.provenance = header | {"conditioning": model.conditioning}
    return model.eval()


def is_architecture(name: str) -> bool:
    """Whether `name` is a model config whose class has weights to train."""
    return model_config(name) is not None and issubclass(model_class(name), Network)


def takes_conditioning(name: str) -> bool:
    """Whether `name` is an architecture with no conditioning of its own."""
    return is_architecture(name) and getattr(model_class(name), "uses_statistics", False)


def weights_path(method: str | os.PathLike[str]) -> Path | None:
    """The weights file that `method` stands for, or None if it names a method without weights."""
    if isinstance(method, str) and method in BUNDLED:
        return BUNDLED[method]
    if isinstance(method, str) and model_config(method) is not None:
        if is_architecture(method):
            raise InputError(
                f"{method!r} is an architecture, and needs trained weights",
                f"Run `varsfusi train model={method}` and give the path of its weights.safetensors.",
            )
        return None
    path = Path(method).expanduser()
    if path.is_dir():
        path /= _RUN_WEIGHTS
    if not path.is_file():
        raise InputError(
            "no such method or weights file", "Give rt, vars, svd, or a .safetensors or .ckpt file.", path
        )
    return path


def bundled_name(path: Path | None) -> str | None:
    """The name that will go on meaning these weights, if they are bundled."""
    return next((name for name, file in BUNDLED.items() if file == path), None)


def pick_device(device: str | torch.device) -> torch.device:
    """`auto` is the first GPU if there is one."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.zeros(1, dtype=torch.complex128, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"the device {str(device)!r} is not available here", "Use cpu, or cuda.") from error


def load_reconstructor(
    method: str | os.PathLike[str] = "rt", *, device: str | torch.device = "cpu", **arguments: Any
) -> Reconstructor:
    """Load a method by its name, or a network from its weights.

    Args:
        method: Bundled weights such as `rt`, `rt-denoised` or `vars`; a method without weights such as `svd`; or
            the path of a weights file, a checkpoint or a run's folder.
        device: Where to compute: `cpu`, `cuda`, `cuda:N`, or `auto` for a GPU if there is one.
        **arguments: Settings of a method without weights, such as `clutter_rank=3` for `svd`. Weights take none.

    Returns:
        The method, ready to be called as `reconstructor(iq, frame_rate_hz=500)`.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> block = varsfusi.simulate_recording(shape=(24, 24))[0]  # 300 frames
        >>> image = varsfusi.load_reconstructor("rt")(block[:32], frame_rate_hz=500)
        >>> reference = varsfusi.power_doppler(block)
        >>> print(np.corrcoef(image.ravel(), reference.ravel())[0, 1] > 0.8)
        True
    """
    path = weights_path(method)
    if path is not None and arguments:
        raise InputError(f"trained weights take no arguments, found {', '.join(arguments)}")
    if path is not None:
        return load_weights(path).to(pick_device(device))
    defaults = {key: value for key, value in (model_config(str(method)) or {}).items() if key != "_target_"}
    return build(str(method), defaults | arguments).eval().to(pick_device(device))
