"""The learning rate of `trainer.schedule=cosine`."""

import math
from collections.abc import Sequence

from torch import Tensor
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler


class WarmCosine(LRScheduler):
    """A linear warm-up over 3% of the `steps`, then half a cosine down to 1% of each group's own rate.

    The rate follows from the step alone. So a run can be made longer: `extensions` has each step at which that
    happened, with the length that the run had until then.
    """

    def __init__(self, optimizer: Optimizer, steps: int, extensions: Sequence[Sequence[int]] = ()) -> None:
        self.steps = steps
        self.extensions = extensions
        super().__init__(optimizer)

    def get_lr(self) -> list[float | Tensor]:
        step = self.last_epoch
        steps = next((length for until, length in self.extensions if step < until), self.steps)
        warm_up = min(1.0, (step + 1) / (0.03 * steps + 1))
        factor = warm_up * (0.505 + 0.495 * math.cos(math.pi * step / steps))
        return [factor * rate for rate in self.base_lrs]

    def go_to(self, step: int) -> None:
        self.last_epoch = step
        for group, rate in zip(self.optimizer.param_groups, self.get_lr(), strict=True):
            group["lr"] = rate

    def state_dict(self) -> dict[str, object]:
        return {}  # a checkpoint's own length must not outlive it
