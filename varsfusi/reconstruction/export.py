"""The real-time network as ONNX. docs/realtime.md gives the steps that stay outside the graph."""

import json
import logging
import warnings
from pathlib import Path

import numpy as np
import torch

from varsfusi.errors import InputError, import_extra
from varsfusi.io.atomic import refuse_existing, write_bytes
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.models.components import decompose
from varsfusi.models.realtime import VarsFusiRT
from varsfusi.models.weights import load_reconstructor, weights_path
from varsfusi.simulation.phantom import phantom_block

_INPUTS = ("powers", "descriptors", "spectrum")
_TOLERANCE = 1e-3
_CHECKED_SHAPES = ((32, 64, 64), (9, 37, 50), (128, 24, 1))


def _inputs(frames: int, depth: int, width: int, batch: int = 1) -> tuple[torch.Tensor, ...]:
    blocks = [phantom_block((depth, width), frames, np.random.default_rng(seed)) for seed in range(batch)]
    return decompose(torch.from_numpy(np.stack(blocks)), torch.full((batch,), 500.0))[:-1]


def export_onnx(method: str, path: Path, overwrite: bool = False) -> float:
    """Write the graph, for any batch, frame count and size. Returns its largest relative error against torch."""
    refuse_existing(path, overwrite, [weights_path(method)])
    runtime, _ = import_extra("onnxruntime", "onnx"), import_extra("onnxscript", "onnx")
    model = load_reconstructor(method)
    if not isinstance(model, VarsFusiRT):
        raise InputError(
            "only the real-time model can be exported", "Give rt, or weights of varsfusi_rt.", method
        )
    if model.anchor is not None:
        warnings.warn(
            "The graph is the network alone. Above 32 frames these weights also blend its image with the "
            "window's SVD image, and that stays outside: see docs/conditioning.md.",
            stacklevel=2,
        )
    free = torch.export.Dim.DYNAMIC
    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        program = torch.onnx.export(
            model.network,
            _inputs(12, 45, 54, batch=2),
            input_names=_INPUTS,
            output_names=["power"],
            dynamic_shapes=(
                dict.fromkeys(range(4), free),
                dict.fromkeys(range(2), free),
                dict.fromkeys((0, 2, 3), free),
            ),
            dynamo=True,
            verbose=False,
        )
        assert program is not None
        graph = program.model_proto
        for node in graph.graph.node:
            del node.metadata_props[:]  # stack traces, with this machine's paths
        graph.metadata_props.add(key="varsfusi", value=json.dumps(model.provenance))
        for key, value in VERSION_ENTRY.items():
            graph.metadata_props.add(key=key, value=value)
        content = graph.SerializeToString()
        session = runtime.InferenceSession(content, providers=["CPUExecutionProvider"])
        error = 0.0
        for shape in _CHECKED_SHAPES:
            inputs = _inputs(*shape)
            (found,) = session.run(
                None, {name: value.numpy() for name, value in zip(_INPUTS, inputs, strict=True)}
            )
            error = max(error, float(np.abs(found / model.network(*inputs).numpy() - 1).max()))
    if not error < _TOLERANCE:
        raise InputError(
            f"onnxruntime differs from torch by {error:.2g}", "Install the versions in constraints.txt."
        )
    write_bytes(path, content)
    return error
