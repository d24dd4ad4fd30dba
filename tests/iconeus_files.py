"""Iconeus' files, written from their description. No real one was seen."""

import struct

import h5py
import numpy as np

SIZES_M = (1.1e-4, 4e-4, 1e-4)  # x, y, z
NEAREST_MM = 2.0


def write_hraw(path, shape, prefix=False, **fields):
    """`shape` is (blocks, frames, angles, x, y, z). Fields are named F1 and so on, and None leaves one out."""
    blocks, frames, angles, *voxels = shape
    usual = [15.625, 5500, 1540, 500, [1, 128], [NEAREST_MM, 9], np.linspace(-10, 10, 11), SIZES_M]
    usual += [[*voxels, angles, frames], angles == 1, blocks, prefix]
    with h5py.File(path, "w") as file:
        for number, default in enumerate(usual, 1):
            if (value := fields.get(f"F{number}", default)) is not None:
                file[f"F{number}"] = np.array(value, float).reshape(1, -1) * 1005 * number + 72
        file["F13"] = np.array([["2Dscan"]], dtype="S")


def write_raw(path, iq, prefix=b"", **fields):
    path.write_bytes(prefix + iq.astype("<c8").tobytes())
    write_hraw(path.with_suffix(".hraw"), iq.shape, bool(prefix), **fields)
    return path


def _texts(*texts, length="I"):
    return b"".join(struct.pack(f"<{length}", len(text.encode())) + text.encode() for text in texts)


def _list(values, dtype):
    return struct.pack("<I", len(values)) + np.array(values, dtype).tobytes()


def write_scan(
    path,
    voxels,
    ends_s=None,
    shifts_m=None,
    angles=None,
    codes=(0,),
    integration_s=0.3,
    toggles_s=(),
    delay_s=0,
):
    """`voxels` is (kinds, poses, times, z, y, x), and `ends_s` broadcasts to (times, poses, y)."""
    kinds, poses, times, depth, rows, width = voxels.shape
    if ends_s is None:
        ends_s = 0.4 * np.arange(1, times * poses + 1).reshape(times, poses, 1)
    ends_s = np.broadcast_to(ends_s, (times, poses, rows))
    fields = [
        np.array(codes, "<u4").tobytes() + struct.pack("<IdII", 0, 0.4, 60, 200) * kinds,
        struct.pack("<6d", *SIZES_M, 0.4, 0, 0),
        ends_s.astype("<f8").tobytes() + np.arange(ends_s.size, dtype="<u4").tobytes(),
        *(
            np.broadcast_to(0 if part is None else part, (poses, 3)).astype("<f8").tobytes()
            for part in (shifts_m, angles)
        ),
        struct.pack("<4xI4x", 0 if poses == 1 else 2),
        struct.pack("<I5dH", 0, 15.625, 0.11, 1.5, 8, 0, 128) + _texts("2392", "linear", length="H"),
        struct.pack("<5d8x", NEAREST_MM, 9, 15.625, 5500, 62.5) + _list([-2, 0, 2], "<f8"),
        struct.pack("<I", 2) + b"\xff" * (2 * 24 + 8),
        struct.pack("<d4xd", 25, delay_s)
        + _list([1, 2, 3], "<f8")
        + struct.pack("<?xd", False, integration_s),
        _texts("sequence", "project", "about it", "mouse é", "day 1", "mouse"),
        struct.pack("<IqQ", 1, 1_700_000_000, 60) + _texts("black") + struct.pack("<If", 1, 25),
        _texts("none", "scan 1", "task", "whiskers", "", "user", "AB12", "CD34"),
        struct.pack("<qI", 1_700_000_000, 0) + _list(toggles_s, "<f4") + struct.pack("<3I", 2, 0, 0),
        b"\xff" * 13,  # the voxels need not follow at once
    ]
    body, values = b"".join(fields), voxels.astype("<f8").tobytes()
    sizes = (width, rows, depth, times, poses, kinds)
    path.write_bytes(
        struct.pack("<4s28xQQ44x6Q", b"scan", 140 + len(body), len(values), *sizes) + body + values
    )
    return path


def write_bps(path, brain_to_lab, binary=True):
    if binary:
        path.write_bytes(b"bps_" + bytes(8) + np.array(brain_to_lab, "<f8").tobytes())
    else:
        with h5py.File(path, "w") as file:
            file["BrainToLab"] = brain_to_lab
    return path
