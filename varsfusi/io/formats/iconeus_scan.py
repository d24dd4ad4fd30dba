"""Iconeus `.scan` files of version 2: a binary header, and then float64 voxels."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from varsfusi import limits
from varsfusi.errors import InputError, first_few
from varsfusi.io.data_file import DataFile, Format
from varsfusi.io.events import find_events
from varsfusi.io.formats.iconeus_header import ScanHeader, damaged, read_header
from varsfusi.io.formats.iconeus_poses import Stack, chosen_poses, plane_timing, usual_step_s
from varsfusi.io.raw import RawArray
from varsfusi.io.series import Opened, PlainSeries
from varsfusi.io.timing import Timing

_DOPPLER = 0
_KINDS = {_DOPPLER: "Doppler", 1: "enhanced Doppler", 2: "velocity band", 3: "brain-masked Doppler"}
_LONGEST_S = 1e10
_FARTHEST_M = 100.0
_JITTER = 0.01  # of a period


def _kind_names(header: ScanHeader) -> list[str]:
    return [_KINDS.get(code, f"code {code}") for code in header.kind_codes]


def _chosen_kind(variable: str | None, header: ScanHeader) -> tuple[int, str | None, list[str]]:
    """From `kind-2`, `pose-3` or `kind-2/pose-3`: the kind's place, what is left to name a pose, and assumptions."""
    codes = header.kind_codes
    names = _kind_names(header)
    listed = first_few([f"kind-{number} ({name})" for number, name in enumerate(names, 1)])
    if match := re.fullmatch(r"kind-([0-9]{1,9})(?:[/, ]+(.+))?", variable or ""):
        if not 1 <= int(match[1]) <= len(codes):
            raise InputError(f"has no kind-{match[1]}", f"Give --variable as one of {listed}.")
        return int(match[1]) - 1, match[2], []
    kind = codes.index(_DOPPLER) if _DOPPLER in codes else 0
    note = f"Of {listed}, kind-{kind + 1} is read; --variable changes that."
    return kind, variable, [note] if len(codes) > 1 else []


def _to_probe(header: ScanHeader) -> np.ndarray:
    """From (x, y, z) indices to metres. The probe is centred, and its z points away from the tissue."""
    *_, rows, width = header.shape
    dx, dy, dz = header.voxel_size_m.tolist()
    if rows == 1 and dy == 0:  # a plane need not state its thickness
        dy = 1e-3
    for size_m in (dx, dz):
        limits.PIXEL_SIZE_MM.check(1e3 * size_m)
    if not (1e-9 < dy < 1 and abs(header.nearest_mm) < 1e3):
        raise damaged(f"its planes are {dy:g} m apart, and start at a depth of {header.nearest_mm:g} mm")
    to_probe = np.diag([dx, dy, -dz, 1])
    to_probe[:3, 3] = -dx * (width - 1) / 2, -dy * (rows - 1) / 2, -header.nearest_mm / 1e3
    return to_probe


def _to_lab(header: ScanHeader) -> np.ndarray:
    if not ((np.abs(header.translations_m) < _FARTHEST_M).all() and (np.abs(header.angles_rad) < 1e3).all()):
        raise damaged("the probe's positions are not numbers of a usual size")
    to_lab = np.tile(np.eye(4), (len(header.angles_rad), 1, 1))
    to_lab[:, :3, :3] = Rotation.from_euler("xyz", header.angles_rad.copy()).as_matrix()
    to_lab[:, :3, 3] = header.translations_m
    return to_lab


def _timing(header: ScanHeader, stack: Stack) -> Timing:
    if not (np.abs(header.ends_s) < _LONGEST_S).all():
        return Timing(notes=["The file's times are damaged, and are left out."])
    ends_s = header.ends_s[:, stack.poses, stack.rows]
    notes = ["Each time in the file is the end of its image."]
    plane_s = header.integration_s
    if not 0 < plane_s < _LONGEST_S:
        if (step_s := usual_step_s(header.ends_s[..., 0])) is None:
            return Timing()
        plane_s = step_s
        notes.append(
            f"The file gives no integration time, so an image takes the {step_s:g} s until the next."
        )
    # Sidecars cannot state images that overlap in time. Their middles, at which they are modelled, must survive.
    free_s = (usual_step_s(ends_s[:, 0]) or math.inf) - float(np.ptp(ends_s[0]))
    if 0 < free_s * (1 + _JITTER) < plane_s:
        notes.append(
            f"Images of {plane_s:g} s overlap, so each stands for the {free_s:g} s about its middle."
        )
        ends_s = ends_s - (plane_s - free_s) / 2
        plane_s = free_s
    if header.trigger_delay_s:
        notes.append(
            f"The delay of {header.trigger_delay_s:g} s after the trigger is not added to the times."
        )
    timing = plane_timing(ends_s, plane_s)
    return replace(timing, notes=[*notes, *timing.notes])


def _events(header: ScanHeader, path: Path) -> tuple[pd.DataFrame | None, list[str]]:
    """The stimulus's toggles as events, and what that assumes. A table that the user put beside the file wins."""
    toggles_s = header.toggles_s
    if toggles_s is None or not np.isfinite(toggles_s).all() or (toggles_s[1:] < toggles_s[:-1]).any():
        return None, ["The times of the stimulus cannot be read from the header, and are left out."]
    if not len(toggles_s):
        return None, []
    if (table := find_events(path)) is not None:
        return None, [f"The events are those of {table.name}, and not the file's stimulus toggles."]
    note = f"The {len(toggles_s)} stimulus toggles switch it on and off in turn, on the images' clock"
    times_s = toggles_s.astype(str).astype(float)  # so that single precision's 0.1 stays 0.1
    if len(times_s) % 2:
        last_image_s = header.ends_s.max(initial=times_s[-1], where=np.abs(header.ends_s) < _LONGEST_S)
        times_s = np.append(times_s, last_image_s)
        note += ", and the last leaves it on to the end"
    onsets_s, offsets_s = times_s.reshape(-1, 2).T
    events = pd.DataFrame({"onset": onsets_s, "duration": offsets_s - onsets_s, "trial_type": "stimulus"})
    return events, [f"{note}. A table of events replaces them."]


def _read(file: DataFile) -> Opened:
    header = read_header(path := file.path)
    _, poses, times, depth, rows, width = header.shape
    kind, pose_name, kind_notes = _chosen_kind(file.options.variable, header)
    chosen = chosen_poses(pose_name, poses)
    stack = Stack.of(_to_probe(header), _to_lab(header), poses, rows, chosen)
    image_shape = stack.image_shape(depth, width)
    voxels = RawArray.in_file(path, header.voxels_offset, header.shape, np.float64)

    def read(images: slice) -> np.ndarray:
        values = np.empty((len(range(times)[images]), depth, len(stack.poses), width), np.float32)
        for pose in chosen.tolist():
            planes = stack.poses == pose
            stored = voxels[slice(kind, kind + 1), slice(pose, pose + 1), images][0, 0]
            values[:, :, planes] = stored[:, :, stack.rows[planes]]
        return values.reshape(-1, *image_shape)

    events, event_notes = _events(header, path)
    series = PlainSeries(
        read,
        (times, *image_shape),
        affine=stack.affine,
        format="Iconeus",
        path=path,
        metadata=stack.metadata,
        details={"mode": header.mode, "kind of image": _kind_names(header)[kind]},
        assumptions=[*kind_notes, *stack.assumptions, *event_notes],
        events=events,
    )
    return series, _timing(header, stack)


FORMAT: Format = Format(lambda file: file.start.startswith(b"scan"), read_series=_read)
