"""Caltech's raw blocks, `fUS_block_NNN.bin`, and the `.pt` files that cache them.

A raw block has no header: float64 in Fortran order (nz, nx, 2, T). A wrong T can divide the size too, and
would scramble the frames silently. Tissue makes true frames nearly equal, so the data can tell.
"""

import pickle
import warnings
from functools import lru_cache
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.axes import MATLAB
from varsfusi.io.checks import coherence, is_interleaved
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.raw import RawArray, whole
from varsfusi.io.recording import Recording
from varsfusi.io.variables import variables_recording

_WIDTH = 128
_USUAL_FRAMES = (250, 300)
_MAX_FRAMES = 2000
_SAMPLE_BYTES = 1 << 25
_LIKE_FRAMES = 0.4


def _likeness(start: np.ndarray, pixels: int) -> float:
    """How much more the first frames of this size resemble each other than a shifted copy."""
    frames = min(6, len(start) // (2 * pixels))
    if frames < 2:
        return 0.0
    parts = start[: frames * 2 * pixels].reshape(frames, 2, pixels)
    iq = parts[:, 0] + 1j * parts[:, 1]
    return coherence(iq[1:], iq[:-1]) - coherence(iq[1:], np.roll(iq[:-1], pixels // 3 + 1, axis=1))


def _block_frames(path: Path, given: int | None, width: int) -> int:
    size = path.stat().st_size
    rows, rest = divmod(size, 16 * width)
    fitting = [count for count in ([given] if given else _USUAL_FRAMES) if rest == 0 and rows % count == 0]
    if not fitting:
        raise InputError(
            f"its {size} bytes are no whole block of {given or '250 or 300'} frames, {width} pixels wide",
            "Check --block-frames and --width; if they are right, the file is cut short.",
        )
    start = whole(RawArray.in_file(path, 0, (min(size, _SAMPLE_BYTES) // 8,), np.float64))
    start = np.nan_to_num(start, posinf=0, neginf=0).clip(-1e100, 1e100)
    counts = [count for count in range(2, _MAX_FRAMES) if rows % count == 0 and rows // count >= 4]
    scores = {count: _likeness(start, rows // count * width) for count in {*counts, *fitting}}
    # Joined frames resemble each other too, so the true count is the largest that does well.
    good = [count for count, score in scores.items() if score > max(_LIKE_FRAMES, 0.9 * max(scores.values()))]
    best = max(good, default=None)
    if best in fitting:
        return best
    if best is not None and not any(count in good and best % count for count in fitting):
        raise InputError(
            f"read as {fitting[0]} frames it is scrambled: neighbouring frames match when it is read as {best}",
            f"Pass --block-frames {best}.",
        )
    if len(fitting) > 1:
        raise InputError("its size fits blocks of both 250 and 300 frames", "Say which with --block-frames.")
    return fitting[0]


def warn_of_another_layout(path: Path, depth: int, width: int) -> None:
    """Frames resemble each other in other layouts too, and at twice the true width. Their speckle tells."""
    parts = whole(RawArray.in_file(path, 0, (2, width, depth), np.float64))
    real, imaginary = np.nan_to_num(parts, posinf=0, neginf=0)
    if is_interleaved(real + 1j * imaginary):
        warnings.warn(
            f"{path.name} looks scrambled: every second row or column belongs together. Check --width, and that "
            "each frame's real values are followed by its imaginary ones (docs/formats.md). Save any other "
            "layout as .npy or .mat.",
            stacklevel=1,
        )


def _read_raw(file: DataFile) -> Recording:
    path = file.path
    options = file.options
    width = options.width or _WIDTH
    size = path.stat().st_size
    frames = options.sibling_frames
    if frames is None or size % (16 * width * frames):
        frames = _block_frames(path, frames or options.block_frames, width)
    depth = size // (16 * width * frames)
    array = RawArray.in_file(path, 0, (frames, 2, width, depth), np.float64)
    if options.sibling_frames is None:
        warn_of_another_layout(path, depth, width)

    def read(_: int, chosen: slice) -> np.ndarray:
        parts = array[(chosen,)].transpose(1, 0, 3, 2)
        block = np.empty(parts.shape[1:], np.complex64)
        block.real, block.imag = parts
        return block

    recording = Recording(read, 1, (frames, depth, width), format="Caltech raw blocks", path=path)
    if options.block_frames is None:
        recording.assumptions.append(f"A block has {frames} frames; --block-frames changes that.")
    if options.width is None:
        recording.assumptions.append(f"An image is {width} pixels wide; --width changes that.")
    return recording


@lru_cache(maxsize=2)
def _tensors(path: Path, _stamp: int) -> dict[str, np.ndarray]:
    import torch

    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError as error:
        raise InputError("holds pickled objects, which are never opened", "Save plain tensors.") from error
    except Exception as error:  # torch raises anything from KeyError to RuntimeError on bad bytes
        raise InputError(
            f"is cut short or damaged ({error})", "Copy the file again from its source."
        ) from error
    named = content.items() if isinstance(content, dict) else [("tensor", content)]
    kinds = (torch.complex64, torch.complex128, torch.float32, torch.float64)
    read_as = {kind: kind for kind in kinds} | dict.fromkeys((torch.float16, torch.bfloat16), torch.float32)
    return {
        str(name): item.to(read_as[item.dtype]).numpy(force=True)
        for name, item in named
        if torch.is_tensor(item) and item.dtype in read_as
    }


def tensors_in(path: Path) -> dict[str, np.ndarray]:
    """The real and complex tensors of a `.pt` file, by name."""
    return _tensors(path, path.stat().st_mtime_ns)


def _read_torch(file: DataFile) -> Recording:
    return variables_recording(tensors_in(file.path), file.options, file.path, "PyTorch blocks", MATLAB)


RAW_FORMAT: Format = Format(lambda file: file.suffix == ".bin", _read_raw, iq_suffixes=(".bin",))
TORCH_FORMAT: Format = Format(
    lambda file: file.is_pickle_archive or file.suffix == ".pt", _read_torch, iq_suffixes=(".pt",)
)
