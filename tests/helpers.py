"""Independent answers, and writers of other programs' files."""

import struct
import subprocess
import sys

import h5py
import numpy as np
from PIL import Image


def noise(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def direct_power(iq, rank):
    left, values, right = np.linalg.svd(iq.reshape(len(iq), -1).astype(complex), full_matrices=False)
    blood = (left[:, rank:] * values[rank:]) @ right[rank:]
    return np.mean(np.abs(blood) ** 2, axis=0).reshape(iq.shape[1:])


def inked_share(path):
    """Of a picture's pixels, those that are not white."""
    return np.mean(np.asarray(Image.open(path).convert("L")) < 250)


def command(*arguments, **options):
    """The real command, in a process of its own."""
    words = [sys.executable, "-m", "varsfusi", *map(str, arguments)]
    return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def write_v73(path, variables):
    """As MATLAB does: axes reversed, complex as a compound, structs as groups."""

    def add(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            inner.attrs["MATLAB_class"] = np.bytes_("struct")
            for key, item in value.items():
                add(inner, key, item)
            return
        value = np.atleast_2d(value).T
        if np.iscomplexobj(value):
            value = np.ascontiguousarray(value, np.complex64).view([("real", "f4"), ("imag", "f4")])
        group.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_caltech(folder, blocks, first=1):
    folder.mkdir(exist_ok=True)
    for number, iq in enumerate(blocks, first):
        parts = np.stack([iq.real, iq.imag], axis=1).transpose(2, 3, 1, 0).astype("<f8")
        (folder / f"fUS_block_{number:03}.bin").write_bytes(parts.tobytes(order="F"))


def write_echoframe(folder, blocks, version=0, padding=16):
    count, frames, depth, width = blocks.shape
    header = struct.pack("<6Q", version, 64, count, blocks[0].size, padding, 1).ljust(64, b"\0")
    path = folder / "fUSi_BF.dat"
    path.write_bytes(header + b"".join(iq.swapaxes(1, 2).tobytes() + bytes(padding) for iq in blocks))
    axes = {"xAxis": 0.2 * np.arange(width), "zAxis": 3 + 0.1 * np.arange(depth)}
    parameters = {
        "ReconSpec": axes | {"c0": 1540.0, "cropBF": 0.0, "method": np.frombuffer(b"DAS", "u1").astype("u2")},
        "ReceiveSpec": {"nRepeats": float(frames), "transmitReceiveTimeMus": 400.0},
        "TransmitSpec": {"steerX": np.linspace(-6, 6, 5)},
        "ProbeSpec": {"Fc": 15e6, "nElementsX": 128.0, "pitchX": 1e-4},
    }
    write_v73(folder / "ScanParameters.mat", parameters)
    return path


def autc_record(number, iq):
    frames, depth, width = iq.shape
    return struct.pack("<10i", number, iq.size, depth, width, frames, 0, 0, 0, 0, 0) + iq.T.tobytes()


def write_iconeus(path, data, mode, ends, to_lab=None):
    with h5py.File(path, "w") as file:
        file["Data"] = data
        meta = file.create_group("acqMetaData")
        meta["acquisitionMode"] = np.array([[mode]], dtype="S")
        meta["time"] = np.reshape(ends, (-1, 1))
        meta["voxelsToProbe"] = [
            [1.1e-4, 0, 0, -1e-3],
            [0, 4e-4, 0, -4e-4],
            [0, 0, -1e-4, -2e-3],
            [0, 0, 0, 1],
        ]
        meta["probeToLab"] = np.eye(4) if to_lab is None else to_lab


def cluttered_blocks(seed, blocks=6, frames=64, gain=1.0, size=12):
    """Vessels under five components of slow tissue, as (blocks, frames, size, size)."""
    rng = np.random.default_rng(seed)

    def speckle(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    vessels, time = 0.2 + 3 * (rng.random((size, size)) < 0.15), np.arange(frames)[:, None, None]
    made = []
    for _ in range(blocks):
        tissue = sum(100 / (k + 1) ** 2 * speckle(size, size) * np.exp(0.02j * k * time) for k in range(5))
        made.append(gain * (tissue + vessels * speckle(frames, size, size)))
    return np.array(made, np.complex64)


def write_recordings(root, names, **options):
    """A recording under each of these names. They are read with `READING`."""
    for seed, name in enumerate(names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        np.save(root / f"{name}.npy", cluttered_blocks(seed, **options))
    return root


READING = ["data.axes=btzx", "data.frame_rate_hz=500"]
