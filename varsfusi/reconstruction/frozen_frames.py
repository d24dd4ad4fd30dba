"""Notice frames that a scanner repeated or left blank. They empty the median component, by which a network scales."""

import warnings

import numpy as np

_SAMPLED_PIXELS = 64


def warn_of_frozen_frames(window: np.ndarray, where: str) -> bool:
    """Whether the window has frames that equal the one before them. A blank one among sound ones does no harm."""
    pixels = window.reshape(len(window), -1)
    sample = pixels[:, :: 1 + pixels.shape[1] // _SAMPLED_PIXELS]
    suspects = np.flatnonzero((sample[1:] == sample[:-1]).all(1))
    frozen = sum(np.array_equal(pixels[place], pixels[place + 1]) for place in suspects)
    if not 0 < frozen < len(window) - 1:  # a window of one frame throughout has no flow, and is rightly black
        return False
    warnings.warn(
        f"{frozen} of the {len(window)} frames of an image {where} are blank or repeat the one before. Such images "
        "are too dark or black. Leave them out of the analysis, and check the acquisition. Later ones are not named.",
        stacklevel=1,
    )
    return True
