"""Each image's tissue motion, as the confounds table that `analyze` reads."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from varsfusi.io.bids import confounds_path
from varsfusi.io.recording import Acquisition
from varsfusi.io.tables import write_table

_COLUMNS = ("tissue_motion_rad", "tissue_motion_um")
_USUAL_SOUND_SPEED_M_S = 1540.0


def _holds_more_than_motion(path: Path) -> bool:
    if not path.exists():
        return False
    with path.open("rb") as file:
        return not set(file.readline(1000).split()) <= {name.encode() for name in _COLUMNS}


def write_motion(series: Path, motion_rad: np.ndarray, acquisition: Acquisition) -> None:
    """Write the table beside `series`, unless that is a picture. A user's own confounds are never replaced."""
    if series.suffix.lower() == ".png":
        return
    columns = [motion_rad]
    if acquisition.center_frequency_hz is not None:
        sound_speed = acquisition.sound_speed_m_s or _USUAL_SOUND_SPEED_M_S
        columns.append(motion_rad * (1e6 * sound_speed / acquisition.center_frequency_hz / (4 * math.pi)))
    path = usual = confounds_path(series)
    if _holds_more_than_motion(usual):
        path = confounds_path(series, "tissuemotion")
        warnings.warn(
            f"{usual.name} holds other columns and is left as it is. The tissue's motion is in {path.name}; "
            "copy its columns over to use them as confounds.",
            stacklevel=1,
        )
    write_table(path, pd.DataFrame(dict(zip(_COLUMNS, columns, strict=False))))
