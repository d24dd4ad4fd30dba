"""Whether a block is IQ with tissue and blood at all. If not, a method may match its reference and mean nothing."""

import numpy as np

from varsfusi.doppler.blood import estimate_blood
from varsfusi.evaluation.metrics import clutter_db

_LEAST_CLUTTER_DB = 6.0
_LEAST_BLOOD_SHARE = 0.05
_CHANCE_FRAMES = 8  # of white noise, about this many frames' worth passes for blood
_LEAST_LIKENESS = 0.8


def _frame_likeness(block: np.ndarray) -> float:
    """The usual correlation of a frame with the next. Tissue hardly changes between them."""
    frames = block.reshape(len(block), -1).astype(complex)
    norms = np.linalg.norm(frames, axis=1)
    products = np.abs(np.einsum("tp,tp->t", frames[:-1].conj(), frames[1:]))
    return float(np.median(products / np.maximum(norms[:-1] * norms[1:], np.finfo(float).tiny)))


def why_not_judged(block: np.ndarray, reference: np.ndarray) -> str | None:
    """Why methods cannot be judged on this block (time, z, x) and its reference image, or None."""
    if _frame_likeness(block) < _LEAST_LIKENESS or clutter_db(block, reference) < _LEAST_CLUTTER_DB:
        return (
            "The frames show no steady tissue. Either another axis is time, which --axes mends, "
            "or they were clutter-filtered already, and the models need them as they were beamformed."
        )
    blood = estimate_blood(block)
    alone, with_noise = (np.sum(np.abs(iq[:, blood.brain]) ** 2) for iq in (blood.alone, blood.with_noise))
    if alone < (_LEAST_BLOOD_SHARE + _CHANCE_FRAMES / len(block)) * with_noise:
        return "No blood flow stands out of the noise in these blocks. Look at them with `varsfusi info`."
    return None
