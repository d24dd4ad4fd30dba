"""The Doppler images that a user gave with the IQ, as training targets."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from varsfusi.data.resemblance import check_images
from varsfusi.data.torch_datasets import DatasetRecording
from varsfusi.errors import BadBlockError, InputError, blame, position
from varsfusi.io.doppler_images import FileImages, images_in, images_with_iq, linear_power
from varsfusi.io.formats.store import StoredRecording
from varsfusi.io.pairing import Pairs, blocks_by_file, files_beside, files_under
from varsfusi.io.recording import Recording

_WAY_OUT = "data.target=reference ignores given images."
_CHECKED_BLOCKS = 3


@dataclass
class GivenImages:
    read: Callable[[int], np.ndarray]
    """From a block's index to its linear power: float32, of the recording's image shape."""
    origin: str
    """Where they come from, such as "dop_signal in each block's file"."""


@contextmanager
def _with_way_out() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(error.cause, f"{error.remedy} {_WAY_OUT}".lstrip(), error.path) from error


def _telling_files(pairs: Pairs) -> list[Path]:
    """A few of perhaps thousands. A file that lacks its image, or has another shape, stands out by its size."""
    paths = list(pairs)
    by_size = sorted(paths, key=lambda path: path.stat().st_size)
    return list(dict.fromkeys([paths[0], paths[-1], by_size[0], by_size[-1]]))


def _lazy_images(
    recording: Recording, pairs: Pairs, open_file: Callable[[Path], FileImages | None], origin: str
) -> GivenImages:
    places = {block: (path, number) for path, blocks in pairs.items() for number, block in enumerate(blocks)}

    @lru_cache(maxsize=1)
    def fitting_images(path: Path) -> FileImages:
        if (images := open_file(path)) is None:
            cause = "holds no Doppler image, and other files of its recording do"
            raise InputError(cause, "Give each block its image.", path)
        if images.count != len(pairs[path]):
            cause = (
                f"holds {images.count} Doppler image(s) for {len(pairs[path])} block(s) of {recording.name}"
            )
            raise InputError(cause, "Give one image for each block, and check data.block_frames.", path)
        return images

    def read(index: int) -> np.ndarray:
        index = position(index, len(recording), "block")
        if index not in places:
            raise recording.faults[index]
        path, number = places[index]
        what = f"the Doppler image of block {index}"
        with _with_way_out(), blame(path):
            try:
                values = fitting_images(path).read(number)
            except (OSError, EOFError) as error:
                remedy = "Copy the file again from its source."
                raise BadBlockError(f"{what} cannot be read ({error})", remedy) from error
            return linear_power(values, recording.image_shape, what)

    for path in _telling_files(pairs):
        fitting_images(path)
    return GivenImages(read, origin)


def _in_own_files(recording: Recording) -> GivenImages | None:
    if not (files := blocks_by_file(recording)):
        return None
    open_file = partial(images_with_iq, recording=recording)
    for path in _telling_files(files):
        if (images := open_file(path)) is not None:
            where = "each block's file" if len(files) > 1 else path.name
            return _lazy_images(recording, files, open_file, f"{images.variable} in {where}")
    return None


def _in_doppler_files(recording: Recording, pairs: Pairs) -> GivenImages:
    first, last = next(iter(pairs)), next(reversed(pairs))
    origin = str(first) + (f" to {last.name}" if len(pairs) > 1 else "")
    return _lazy_images(recording, pairs, partial(images_in, recording=recording), origin)


def _beside(recording: Recording) -> GivenImages | None:
    if not (pairs := files_beside(recording)):
        return None
    first = next(iter(pairs))
    if len(pairs) == 1 and len(recording) > 1 and images_in(first, recording).count == 1:
        warnings.warn(
            f"{first} holds one image for {len(recording)} blocks. It is taken for their mean, and is no target.",
            stacklevel=3,
        )
        return None
    return _in_doppler_files(recording, pairs)


def _named(recording: Recording, doppler: Path) -> GivenImages:
    if not doppler.exists():
        raise InputError("no such file or folder", "Check data.doppler.", doppler)
    pairs = files_under(doppler, recording) if doppler.is_dir() else {doppler: list(range(len(recording)))}
    if not pairs:
        raise InputError(
            f"holds no Doppler images for {recording.name}",
            f"Save them as a series such as {recording.name}.npy there, or numbered like the blocks in a folder "
            f"{recording.name}.",
            doppler,
        )
    return _in_doppler_files(recording, pairs)


def given_images(recording: Recording, doppler: Path | None = None) -> GivenImages | None:
    """The images in the blocks' own files, or else in Doppler files beside them; None if there are none.

    Args:
        doppler: The user's own choice, which wins: a series, or a folder that mirrors the recordings' names.
    """
    with _with_way_out():
        if doppler is not None:
            return _named(recording, Path(doppler).expanduser())
        if isinstance(recording, DatasetRecording):
            return GivenImages(recording.target, "the dataset's targets") if recording.has_targets else None
        if isinstance(
            recording, StoredRecording
        ):  # what lies beside it belongs to the IQ that it was made from
            return None
        return _in_own_files(recording) or _beside(recording)


def check_fit(recording: Recording, images: GivenImages, blocks: Sequence[int]) -> None:
    """Compare a few of these blocks with their images. Refuse turned ones, and warn of unlike ones."""
    sound = [block for block in blocks if block not in recording.faults]
    if not sound:
        return
    places = np.unique(np.linspace(0, len(sound) - 1, _CHECKED_BLOCKS).astype(int))
    pairs = ((recording.read(sound[place]), images.read(sound[place])) for place in places)
    with blame(recording.path):
        check_images(pairs, f"the given images of {recording.name} ({images.origin})")
