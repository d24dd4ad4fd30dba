"""A fake CUDA device: its tensors lie on the CPU and hold real values, but keep a GPU's rules.

They say that they are on `cuda:0`, refuse to meet CPU tensors or to become NumPy arrays, and count their memory.
Torch's own fake and meta tensors hold no values, so they stop at the first rank or score that the code reads.
"""

import weakref

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

CUDA = torch.device("cuda", 0)
_MAY_MIX = {"copy_", "__getitem__", "__setitem__", "_has_compatible_shallow_copy_type", "__set__", "backward"}
_PRODUCTS = {"matmul", "__matmul__", "bmm", "mm"}


def _to_tf32(value):
    if (
        not isinstance(value, Tensor)
        or value.dtype not in (torch.float32, torch.complex64)
        or value.requires_grad
    ):
        return value
    bits = (
        (torch.view_as_real(value.resolve_conj()) if value.is_complex() else value)
        .contiguous()
        .view(torch.int32)
    )
    rounded = ((bits + 0x1000) & ~0x1FFF).view(torch.float32)
    return torch.view_as_complex(rounded) if value.is_complex() else rounded


def _is_cuda(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


class FakeGpu(TorchFunctionMode):
    """With `tf32`, single-precision matrix products keep 10 bits of their inputs. Memory ends at `limit` bytes."""

    def __init__(self, tf32=False, limit=float("inf")):
        super().__init__()
        self.tf32, self.limit, self.used, self.peak = tf32, limit, 0, 0

    def holds(self, tensor):
        return getattr(tensor.untyped_storage(), "on_gpu", False)

    def _free(self, size):
        self.used -= size

    def _claim(self, result):
        for tensor in tree_leaves(result):
            if isinstance(tensor, Tensor) and not self.holds(tensor):
                storage = tensor.untyped_storage()
                storage.on_gpu = True
                self.used += storage.nbytes()
                weakref.finalize(storage, self._free, storage.nbytes())
        self.peak = max(self.peak, self.used)
        if self.used > self.limit:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return result

    def _move(self, tensor, args, kwargs):
        device, dtype, *_ = torch._C._nn._parse_to(
            *args, **{key: kwargs[key] for key in kwargs if key != "copy"}
        )
        if args and isinstance(args[0], Tensor):
            device = CUDA if self.holds(args[0]) else device
        on_gpu = self.holds(tensor) if device is None else device.type == "cuda"
        options = {key: kwargs[key] for key in kwargs if key == "memory_format"}
        copy = kwargs.get("copy", False) or on_gpu != self.holds(tensor)
        moved = tensor.to(dtype or tensor.dtype, copy=copy, **options)
        return self._claim(moved) if on_gpu else moved

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__" and self.holds(args[0]):
            answers = {"device": CUDA, "is_cpu": False, "is_cuda": True}
            attribute = getattr(func.__self__, "__name__", "")
            return answers[attribute] if attribute in answers else self._claim(func(*args))
        if name == "_parse_to":
            return func(*args, **kwargs)
        if name in ("to", "cpu", "cuda"):
            return self._move(args[0], args[1:] if name == "to" else (name,), kwargs)
        tensors = [own for own in tree_leaves((args, kwargs)) if isinstance(own, Tensor)]
        on_gpu = any(map(self.holds, tensors))
        if on_gpu and name in ("numpy", "__array__") and not kwargs.get("force"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if on_gpu and name not in _MAY_MIX and any(own.ndim and not self.holds(own) for own in tensors):
            raise RuntimeError(
                f"{name} expected all tensors to be on the same device, but found cuda:0 and cpu"
            )
        if name in ("copy_", "__setitem__", "__getitem__"):
            on_gpu = self.holds(args[0])
        if kwargs.get("device") is not None:
            on_gpu = _is_cuda(kwargs["device"])
            kwargs["device"] = "cpu" if on_gpu else kwargs["device"]
        if on_gpu and self.tf32 and name in _PRODUCTS:
            args = tree_map(_to_tf32, args)
        result = func(*args, **kwargs)
        return self._claim(result) if on_gpu else result
