"""Any loss, under the one call that training makes: `(model, batch)` to the loss and the images."""

import inspect
from typing import Any

from torch import Tensor, nn

from varsfusi.errors import InputError
from varsfusi.models.base import Network
from varsfusi.training import plugins
from varsfusi.training.dataset import Batch
from varsfusi.training.losses import PRESET_KEYS, predict


class Objective(nn.Module):
    """docs/extending.md gives the two forms that a loss may have."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__()
        given = {key: value for key, value in config.items() if value is not None or key not in PRESET_KEYS}
        make = plugins.factory("loss", given)
        self.loss = plugins.call("loss", make) if isinstance(make.func, type) else make
        if not callable(self.loss):
            raise InputError(f"the loss {config['_target_']} cannot be called", "Give it a forward method.")
        names = list(inspect.signature(getattr(self.loss, "forward", self.loss)).parameters)
        self.sees_batch = names[:2] == ["model", "batch"] or hasattr(self.loss, "response_share")
        self.response_share: float = getattr(self.loss, "response_share", 0.0)

    def forward(self, model: Network, batch: Batch) -> tuple[Tensor, Tensor | None]:
        """The images are None if the loss keeps them to itself."""
        if self.sees_batch:
            result = self.loss(model, batch)
            loss, images = result if isinstance(result, tuple) else (result, None)
        else:
            images, peak = predict(model, batch), batch.target.amax((1, 2), keepdim=True).clamp_min(1e-30)
            loss = self.loss((images / peak)[:, None], (batch.target / peak)[:, None])
        if not isinstance(loss, Tensor):
            raise InputError(
                f"the loss gave a {type(loss).__name__}, and a tensor is needed", "See docs/extending.md."
            )
        return loss.mean(), images
