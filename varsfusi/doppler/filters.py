"""A lab's clutter filter: its settings, which can run themselves, and the presets.

`filtering.py` has the arithmetic. It is imported when it is needed, so that opening a store does not wait for torch.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from varsfusi.doppler.filter_settings import FilterSettings
from varsfusi.errors import choose

if TYPE_CHECKING:
    from varsfusi.doppler.arrays import Array


@dataclass(frozen=True)
class ClutterFilter(FilterSettings):
    """Motion compensation, a high-pass, an SVD cut at both ends and a noise floor, in that order.

    Args:
        clutter_rank: The strongest components to remove: a count, or a share of the filter's frames such as
            `"40%"`. By default a tenth.
        noise_rank: The weakest components to remove.
        high_pass_hz, high_pass_order: A Butterworth filter, applied as by `scipy.signal.sosfiltfilt`.
        mask: An array of the images' shape. The components are found where it is not 0, and removed everywhere.
        filter_frames: The frames that are filtered together. By default the integrated ones.
        integrated_frames: The middle ones of those, whose power makes an image. Without either, all that are given.
        noise_floor: Subtract the power of white noise, which is estimated at each depth.
        motion_compensation: Undo the tissue's motion first.
    """

    @classmethod
    def preset(cls, name: str) -> "ClutterFilter":
        """`nunez-elizalde`, `iconeus`, `effusive` or `echoframe`. `dataclasses.replace` changes single settings."""
        choose("clutter filter", name, *PRESETS)
        return PRESETS[name]

    def power(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """Power Doppler (z, [y,] x) of complex (time, z, [y,] x): the mean image of the windows that fit.

        `frame_rate_hz` is the rate of the frames given, after any stride. A tensor stays on its device.
        """
        from varsfusi.doppler import filtering

        return filtering.power(self, iq, frame_rate_hz)

    def blood(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """The filtered IQ. Each frame comes from the window whose middle is nearest. Noise stays in it."""
        from varsfusi.doppler import filtering

        return filtering.blood(self, iq, frame_rate_hz)

    def frame_power(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """The power of each frame of `blood`, less any noise floor. Clip it at 0 after taking a mean."""
        from varsfusi.doppler import filtering

        return filtering.frame_power(self, iq, frame_rate_hz)


PRESETS = {
    "nunez-elizalde": ClutterFilter(15, high_pass_hz=15, filter_frames=200, integrated_frames=150),
    "iconeus": ClutterFilter(45, noise_rank=20, high_pass_hz=25, filter_frames=200),
    "effusive": ClutterFilter("40%"),
    "echoframe": ClutterFilter("40%"),
}
