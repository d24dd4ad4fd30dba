"""The flags that choose a lab's clutter filter. A command takes them as one parameter."""

from dataclasses import asdict, dataclass
from typing import Any

from varsfusi.cli import options


@dataclass(frozen=True)
class FilterFlags:
    filter: options.Filter = None
    noise_rank: options.NoiseRank = None
    high_pass_hz: options.HighPass = None
    high_pass_order: options.HighPassOrder = None
    filter_mask: options.FilterMask = None
    filter_frames: options.FilterFrames = None
    integrated_frames: options.IntegratedFrames = None
    noise_floor: options.NoiseFloor = False

    def keywords(self) -> dict[str, Any]:
        """As the library takes them. Without `--noise-floor`, the named filter's own choice holds."""
        return asdict(self) | {"noise_floor": self.noise_floor or None}
