"""fUSI-BIDS names, and files that are inherited from higher folders."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from varsfusi.errors import InputError
from varsfusi.io.atomic import digest
from varsfusi.io.blocks import natural_key
from varsfusi.io.text import read_text
from varsfusi.io.timing import Timing

_MAX_LEVELS = 4  # fusi, session, subject, root
_TIMING_KEYS = (
    *("RepetitionTime", "VolumeTiming", "DelayTime", "DelayAfterTrigger", "AcquisitionDuration"),
    *(
        "FrameAcquisitionDuration",
        "SliceTiming",
        "SliceEncodingDirection",
        "SliceDuration",
        "ImagesAreInstants",
    ),
)


def stem(path: Path) -> str:
    """A file's name without its extension, `.nii.gz` counting as one."""
    return Path(path.name[:-3] if path.name.lower().endswith(".gz") else path.name).stem


def entities(path: Path) -> dict[str, str]:
    """`sub-1_task-a_pwd.nii` gives {"sub": "1", "task": "a"}."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)", stem(path)))


def label_key(label: str) -> str:
    """The same for labels that people take for the same, such as `M01` and `m1`."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", label.casefold())


def sidecar_path(path: Path) -> Path:
    """BIDS's name for NIfTI. Other files keep their extension in it, so that two never share a sidecar."""
    return path.with_name(f"{stem(path) if '.nii' in path.name.lower() else path.name}.json")


def confounds_path(series: Path, description: str = "confounds") -> Path:
    """The table with a row per image. As with sidecars, only NIfTI drops its extension from the name."""
    name = sidecar_path(series).stem.removesuffix("_pwd")
    return series.with_name(f"{name}_desc-{description}_timeseries.tsv")


def inherited(path: Path, ending: str) -> list[Path]:
    """The files that end in `ending` (`pwd.json`, `events.tsv`) and apply to `path`, the most specific last."""
    of_path = entities(path)
    found = []
    for folder in path.absolute().parents[: _MAX_LEVELS if "sub" in of_path else 1]:
        named = [
            item
            for item in folder.iterdir()
            if re.fullmatch(rf"([a-z]+-[^_]+_)*{re.escape(ending)}", item.name)
        ]
        applying = [item for item in named if entities(item).items() <= of_path.items()]
        found += sorted(applying, key=lambda item: -len(entities(item)))
        if not re.fullmatch(r"fusi|angio|(sub|ses)-.+", folder.name):
            break
    return found[::-1]


def read_sidecars(path: Path) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    files = inherited(path, f"{stem(path).split('_')[-1]}.json")
    if sidecar_path(path).is_file():
        files.append(sidecar_path(path))
    for file in files:
        try:
            content = dict(json.loads(read_text(file)))
        except (ValueError, TypeError) as error:
            raise InputError(f"is not a JSON object ({error})", "Mend it in a text editor.", file) from error
        if {"RepetitionTime", "VolumeTiming"} & set(content):  # the nearer timing wins, of either kind
            merged = {
                key: value for key, value in merged.items() if key not in ("RepetitionTime", "VolumeTiming")
            }
        merged |= content
    return merged


def is_study(path: Path) -> bool:
    return path.is_dir() and any(path.glob("sub-*"))


def find_runs(root: Path) -> list[Path]:
    """Every power Doppler run of a study, in natural order."""
    found = [path for pattern in ("sub-*/fusi/*", "sub-*/ses-*/fusi/*") for path in root.glob(pattern)]
    return sorted(
        (path for path in found if re.fullmatch(r"sub-.*_pwd\.nii(\.gz)?", path.name, re.I)), key=natural_key
    )


def _timing_keys(onsets_s: np.ndarray | None, duration_s: float | None) -> dict[str, Any]:
    """`RepetitionTime` for evenly spaced images that start at 0, and `VolumeTiming` for any others."""
    if onsets_s is None:
        return {}
    steps = np.diff(onsets_s)
    period = round(float(steps.mean()), 9) if len(steps) else duration_s
    if period is not None and onsets_s[0] == 0 and np.allclose(steps, period, rtol=0, atol=1e-7):
        gap = round(period - (duration_s or period), 9)
        return {"RepetitionTime": period} | ({"DelayTime": gap} if gap > 0 else {})
    if len(steps):  # the last stride of a window may reach past its block
        duration_s = min(duration_s or np.inf, float(steps.min()))
    return {"VolumeTiming": onsets_s.round(9).tolist()} | (
        {"FrameAcquisitionDuration": duration_s} if duration_s else {}
    )


def timing_sidecar(metadata: dict[str, Any], timing: Timing) -> dict[str, Any]:
    """`metadata` with the keys that state `timing`, in place of any earlier ones."""
    sidecar = {key: value for key, value in metadata.items() if key not in _TIMING_KEYS}
    sidecar |= _timing_keys(timing.onsets_s, timing.duration_s)
    if timing.onsets_s is not None and timing.duration_s is None:  # BIDS gives every image a duration
        sidecar["ImagesAreInstants"] = True
    if timing.delays_s is not None and timing.delays_s.size > 1:
        directions = "jki" if timing.delays_s.ndim == 3 else "ji"
        sidecar["SliceEncodingDirection"] = directions[int(np.argmax(timing.delays_s.shape))]
        sidecar["SliceTiming"] = (timing.delays_s - timing.delays_s.min()).ravel().round(9).tolist()
        if (
            timing.duration_s
            and (plane_s := round(timing.duration_s - float(np.ptp(timing.delays_s)), 9)) > 0
        ):
            sidecar["SliceDuration"] = plane_s
    return sidecar


def file_labels(names: list[str]) -> dict[str, str]:
    """Letters and digits for each name, which differ also where the file system ignores case."""
    plain = {name: re.sub("[^A-Za-z0-9]", "", name)[:40] for name in names}
    taken = [label.lower() for label in plain.values()]
    return {
        name: label if label and taken.count(label.lower()) == 1 else label + digest(name)[:6]
        for name, label in plain.items()
    }
