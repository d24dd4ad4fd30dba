"""Hydra parses and merges all its files again for each config, and twice for a command.

A user waits for that once, and the tests a thousand times. Here each step's result is kept by what went into it.
"""

import os
import pickle
from functools import cache, wraps
from pathlib import Path

import omegaconf.base
from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import OmegaConf


def remembering(step, key_of):
    """Every caller gets a copy of its own, since Hydra changes what it is given."""
    known = {}

    @wraps(step)
    def remembered(*arguments, **keywords):
        key = key_of(*arguments, **keywords)
        if key not in known:
            known[key] = pickle.dumps(step(*arguments, **keywords))
        return pickle.loads(known[key])

    return remembered


def _text(file):
    if isinstance(file, str | os.PathLike):
        return Path(file).read_bytes()
    start, text = file.tell(), file.read()
    file.seek(start)
    return text


def _files_and_their_content(_, defaults, repo):
    loaded = [repo.load_config(default.config_path) for default in defaults]
    return repr([(default, own and own.config) for default, own in zip(defaults, loaded, strict=True)])


def _choices(overrides, defaults, self_added):
    return repr((overrides.known_choices, defaults, self_added))


_STEPS = [
    (OmegaConf, "load", _text),
    (defaults_list, "_create_interpolation_map", _choices),
    (ConfigLoaderImpl, "_compose_config_from_defaults_list", _files_and_their_content),
]


def remember(patch):
    """Until the MonkeyPatch `patch` is undone."""
    for owner, name, key_of in _STEPS:
        patch.setattr(owner, name, remembering(getattr(owner, name), key_of))
    patch.setattr(omegaconf.base, "parse", cache(omegaconf.base.parse))  # of interpolations


def forget(patch):
    """Hydra's own steps, until the MonkeyPatch `patch` is undone."""
    for owner, name, _ in [*_STEPS, (omegaconf.base, "parse", None)]:
        patch.setattr(owner, name, getattr(owner, name).__wrapped__)
