"""A method that ignores its input. A score that it can reach says nothing about brain signals."""

from collections.abc import Sequence

import torch
from torch import Tensor

from varsfusi.errors import InputError
from varsfusi.models.base import Reconstructor, Window


class StaticMean(Reconstructor):
    """The mean reference image of the recording's first blocks."""

    pixelwise = True

    def __init__(self) -> None:
        super().__init__()
        self.image: Tensor | None = None

    def calibrate(self, references: Sequence[Tensor]) -> None:
        self.image = torch.stack(list(references)).mean(0)

    def power(self, window: Window) -> Tensor:
        if self.image is None:
            raise InputError(
                "the static mean has no reference images yet", "Call calibrate(references) first."
            )
        return self.image.to(window.iq.device).expand(len(window.iq), *self.image.shape)
