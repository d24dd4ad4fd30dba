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
    """A lab's clutter filter: motion compensation, a high-pass, an SVD cut at both ends and a noise floor.

    The steps run in that order. The filter is a frozen dataclass, so `dataclasses.replace` changes single settings.

    Args:
        clutter_rank: The strongest components to remove: a count, or a share of the filter's frames such as
            `"40%"`. By default a tenth.
        noise_rank: The number of weakest components to remove.
        high_pass_hz: The cutoff of a Butterworth high-pass, which is applied as by `scipy.signal.sosfiltfilt`. By
            default there is none.
        high_pass_order: The order of that high-pass, from 1 to 16.
        mask: An array (z, [y,] x). The components are found where it is not 0, and removed everywhere. By default
            they are found in the whole image.
        filter_frames: The number of frames that are filtered together. By default the integrated ones.
        integrated_frames: The number of frames, in the middle of those, whose power makes an image. By default all
            of them. With neither number, all frames that are given make one window.
        noise_floor: Subtract the power of white noise, which is estimated at each depth.
        motion_compensation: Undo the tissue's motion first, by `compensate_motion`.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> iq = np.full((50, 8, 8), 100, complex)  # still tissue
        >>> iq[:, 2, 3] += 3 * np.exp(2j * np.pi * 0.2 * np.arange(50))  # a vessel of amplitude 3
        >>> lab_filter = varsfusi.ClutterFilter(clutter_rank="2%")
        >>> lab_filter.rank(50)
        1
        >>> print(f"{lab_filter.power(iq)[2, 3]:.0f}")
        9
    """

    @classmethod
    def preset(cls, name: str) -> "ClutterFilter":
        """The filter of a published pipeline or of a scanner's software.

        Args:
            name: `nunez-elizalde`, `iconeus`, `effusive` or `echoframe`.

        Returns:
            The filter.
        """
        choose("clutter filter", name, *PRESETS)
        return PRESETS[name]

    def power(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """The power Doppler image. If several windows fit in the frames, it is the mean of their images.

        Args:
            iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.
            frame_rate_hz: The rate of the frames given, after any stride. Only a high-pass needs it.

        Returns:
            Power (z, [y,] x), in the squared units of the input. A tensor stays on its device.
        """
        from varsfusi.doppler import filtering

        return filtering.power(self, iq, frame_rate_hz)

    def blood(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """The filtered IQ. Each frame comes from the window whose middle is nearest.

        Args:
            iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.
            frame_rate_hz: The rate of the frames given, after any stride. Only a high-pass needs it.

        Returns:
            Complex frames of the same shape. The noise floor is not taken from them.
        """
        from varsfusi.doppler import filtering

        return filtering.blood(self, iq, frame_rate_hz)

    def frame_power(self, iq: "Array", frame_rate_hz: float | None = None) -> "Array":
        """The power of each frame of `blood`, less any noise floor.

        Args:
            iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor.
            frame_rate_hz: The rate of the frames given, after any stride. Only a high-pass needs it.

        Returns:
            Power (time, z, [y,] x). With a noise floor it can be negative, so clip it at 0 after taking a mean.
        """
        from varsfusi.doppler import filtering

        return filtering.frame_power(self, iq, frame_rate_hz)


PRESETS = {
    "nunez-elizalde": ClutterFilter(15, high_pass_hz=15, filter_frames=200, integrated_frames=150),
    "iconeus": ClutterFilter(45, noise_rank=20, high_pass_hz=25, filter_frames=200),
    "effusive": ClutterFilter("40%"),
    "echoframe": ClutterFilter("40%"),
}
