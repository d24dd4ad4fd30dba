"""Signs in the data that a file was read along the wrong axes."""

import numpy as np

_CLEAR_LEAD = 0.15


def coherence(first: np.ndarray, second: np.ndarray) -> float:
    """Magnitude of the correlation of two complex arrays; 0 if either is empty or zero."""
    first, second = first.astype(np.complex128).ravel(), second.astype(np.complex128).ravel()
    norm = np.linalg.norm(first) * np.linalg.norm(second)
    return float(abs(np.vdot(first, second)) / norm) if 0 < norm < np.inf else 0.0


def is_interleaved(frame: np.ndarray) -> bool:
    """Whether a pixel of `frame` (z, x) resembles the next but one clearly more than its neighbour.

    Speckle does the opposite. Only phases are compared, so that a few bright pixels cannot decide.
    """
    phases = np.exp(1j * np.angle(frame)) * (frame != 0)
    lead = max(
        coherence(lines[2:], lines[:-2]) - coherence(lines[1:], lines[:-1]) for lines in (phases, phases.T)
    )
    by_chance = 4 / np.sqrt(max(int(np.count_nonzero(frame)), 1))
    return bool(lead > max(_CLEAR_LEAD, by_chance))


def time_axis_doubt(block: np.ndarray) -> str | None:
    """A warning if another axis of `block` behaves like time: tissue barely changes between frames."""
    sample = block[tuple(slice(max(0, size // 2 - 24), size // 2 + 24) for size in block.shape)]
    moved = [np.moveaxis(sample, axis, 0) for axis in range(sample.ndim)]
    along_time, *others = (coherence(values[1:], values[:-1]) for values in moved)
    if len(block) > 1 and along_time < 0.9 and max(others) > 0.98:
        return (
            f"Neighbouring frames correlate by {along_time:.2f}, and neighbours along an image axis by "
            f"{max(others):.2f}: that axis may be time. Check --axes with `varsfusi info --plot`."
        )
    return None
