"""Read the power Doppler images that belong to known IQ. The IQ's image shape tells their axes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from varsfusi.errors import InputError, blame
from varsfusi.io.axes import Arranged, ReadOptions
from varsfusi.io.bids import read_sidecars, sidecar_path
from varsfusi.io.blocks import natural_key
from varsfusi.io.data_file import DataFile
from varsfusi.io.doppler_names import is_doppler_variable, says_other_image
from varsfusi.io.formats import caltech, named_arrays, series_files
from varsfusi.io.known_formats import format_of
from varsfusi.io.raw import LazyArray
from varsfusi.io.recording import Recording
from varsfusi.io.variables import Variables, ascending, coordinates_in, listing

_ROUNDING = 1e-4  # of the brightest pixel: interpolation and subtraction leave negative values this small


@dataclass
class FileImages:
    """The images in one file, in their order."""

    count: int
    read: Callable[[int], np.ndarray]
    variable: str | None = None


def _shape_error(what: str, found: tuple[int, ...], expected: tuple[int, ...]) -> InputError:
    is_transposed = expected[::-1] in (found, found[1:], found[:-1])
    return InputError(
        f"{what} has shape {found}, and the IQ's images have {expected}",
        "It seems transposed: save it with depth first, or check the IQ's axes (data.axes)."
        if is_transposed
        else "Save the Doppler images on the IQ's grid, or check the IQ's axes (data.axes).",
    )


def linear_power(values: np.ndarray, image_shape: tuple[int, ...], what: str) -> np.ndarray:
    """A float32 copy of an image, which is refused if it cannot be power. `what` names it in errors."""
    if values.dtype.kind not in "fiu":
        found = "complex" if values.dtype.kind == "c" else f"of type {values.dtype.name}"
        raise InputError(f"{what} is {found}", "Give real power: the mean over time of |filtered IQ|^2.")
    if values.shape != image_shape:
        raise _shape_error(what, values.shape, image_shape)
    with np.errstate(over="ignore"):
        power = values.astype(np.float32, order="C")
    if not np.isfinite(power).all():
        raise InputError(
            f"{what} holds NaN or infinite values", "Set pixels outside the field of view to zero."
        )
    if power.min() < -_ROUNDING * power.max():
        raise InputError(
            f"{what} has negative values, down to {power.min():.3g}, as decibels or percent changes do",
            "Give linear power, in the IQ's squared units.",
        )
    return np.maximum(power, 0)


def _variables(file: DataFile) -> Variables | None:
    """None for a format with a layout of its own."""
    known = format_of(file)
    if known is caltech.TORCH_FORMAT:
        with blame(file.path):
            return caltech.tensors_in(file.path)
    return file.variables if known is named_arrays.FORMAT else None


def _could_be_images(variables: Variables) -> dict[str, LazyArray]:
    return {
        name: array
        for name, array in variables.items()
        if array.dtype.kind in "fiuc" and sum(size > 1 for size in array.shape) >= 2
    }


def _axis_orders(file: DataFile, recording: Recording) -> list[str]:
    """The letters that a stack of images may have, the likelier first. A file like the IQ's has its order."""
    is_matlab = file.container == "MATLAB"
    stack_is_last = is_matlab or file.suffix == ".pt"
    letters = "zxy" if is_matlab else "zyx"
    iq_paths = recording.block_paths or [recording.path or Path()]
    if "axes" in recording.details and iq_paths[0].suffix.lower() == file.suffix:
        iq_letters = recording.details["axes"].split()[0]
        letters = re.sub("[bt]", "", iq_letters)
        stack_is_last = iq_letters[0] not in "bt"
    if len(recording.image_shape) == 2:
        letters = letters.replace("y", "")
    return [letters + "t", "t" + letters] if stack_is_last else ["t" + letters, letters + "t"]


def _arranged(name: str, array: LazyArray, file: DataFile, recording: Recording) -> Arranged:
    long_axes = [axis for axis, size in enumerate(array.shape) if size != 1]
    for order in _axis_orders(file, recording):
        letters = order if len(long_axes) == len(order) else order.replace("t", "")
        if len(letters) == len(long_axes):
            arranged = Arranged(array, dict(zip(letters, long_axes, strict=True)))
            if arranged.image_shape == recording.image_shape:
                return arranged
    raise _shape_error(f"its {name}", array.shape, recording.image_shape)


def _array_images(
    chosen: Variables, variables: Variables, file: DataFile, recording: Recording
) -> FileImages:
    """The images in one array, or in the elements of one cell or struct array."""
    names = {re.sub(r"[({][0-9]+[)}]", "", name) for name in chosen}
    if len(names) != 1:
        raise InputError(
            f"expected one array of Doppler images, found {listing(chosen or variables)}",
            "Name the one to train on dop_signal.",
        )
    places = []
    for name in sorted(chosen, key=lambda name: natural_key(Path(name))):
        getattr(chosen[name], "verify", lambda: None)()
        arranged = _arranged(name, chosen[name], file, recording)
        read_stack, _ = ascending(arranged.read, coordinates_in(variables, recording.image_shape))
        places += [(read_stack, number) for number in range(arranged.sizes["t"])]

    def read(index: int) -> np.ndarray:
        read_stack, number = places[index]
        return read_stack(slice(number, number + 1))[0]

    return FileImages(len(places), read, names.pop())


def _named_doppler(arrays: Variables) -> Variables:
    if "dop_signal" in arrays:
        return {"dop_signal": arrays["dop_signal"]}
    return {name: array for name, array in arrays.items() if is_doppler_variable(name)}


def images_with_iq(path: Path, recording: Recording) -> FileImages | None:
    """Those that one of the recording's own files holds beside its IQ, if any."""
    file = DataFile(path)
    with blame(path):
        variables = _variables(file) or {}
        beside_iq = {
            name: array
            for name, array in _could_be_images(variables).items()
            if array.dtype.kind != "c" or len(array.shape) == 2
        }
        chosen = _named_doppler(beside_iq)
        return _array_images(chosen, variables, file, recording) if chosen else None


def images_in(path: Path, recording: Recording) -> FileImages:
    """Those of a Doppler file, which holds one image or a series."""
    file = DataFile(path, ReadOptions(needs_times=False))
    with blame(path):
        if (variables := _variables(file)) is not None:
            arrays = _could_be_images(variables)
            plain = {name: array for name, array in arrays.items() if not says_other_image(name)}
            return _array_images(_named_doppler(arrays) or plain or arrays, variables, file, recording)
        known = format_of(file)
        if known is None or known.read_series is None:
            raise InputError("holds no Doppler images", "docs/formats.md lists what is read.")
        series, _ = known.read_series(file)
        if series.image_shape != recording.image_shape:
            raise _shape_error("each image", series.image_shape, recording.image_shape)
    # All at once, from a new handle: forked workers must not share a compressed stream.
    read_series = known.read_series
    all_images = cache(lambda: read_series(file)[0].read())
    return FileImages(len(series), lambda index: all_images()[index])


def is_reconstruction(path: Path) -> bool:
    """Whether `varsfusi reconstruct` wrote the file."""
    file = DataFile(path)
    metadata = {}
    with blame(path):
        if file.suffix in (".h5", ".hdf5") and series_files.FORMAT.recognises(file):
            metadata = series_files.read_hdf5_series(file)[0].metadata
        elif sidecar_path(path).is_file():
            metadata = read_sidecars(path)
    return "Method" in metadata and metadata.get("SoftwareName") == "varsfusi"
