"""Measure tissue's motion within a window, and undo it before any clutter filter.

A displacement far below a pixel only turns the echo's phase, by `4 pi d / wavelength`, and that turn is smooth in
space. So a frame times the conjugate of a reference frame, smoothed, has the turn as its angle.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varsfusi.doppler.arrays import Array, as_iq, like, require_finite
from varsfusi.doppler.blur import blur
from varsfusi.doppler.clutter import squared_magnitude
from varsfusi.errors import InputError
from varsfusi.kernels import loading

_SMOOTHING_PX = 2.0
_JUDGING_PX = 4.0
_LEAST_TISSUE_SHARE = 0.6
_DIM = 0.03  # of the image's mean power
_FLOW_STEP_RAD = 0.1  # per frame, beyond twice the tissue's own
_STEADY_SHARE = 0.92  # a moving brain keeps 0.97 of its power still
_FAST_STEP_RAD = 0.3
_PIECE_VALUES = 1 << 20
_PIECES = 24
_FEWEST_IN_PIECE = 8
_TILE_PX = 8
# For the kernels: the Gaussians of `blur`, which end at 4 sigma. The first starts from its middle.
_SMOOTHING_WEIGHTS = np.exp(-0.5 * (np.arange(4 * _SMOOTHING_PX) / _SMOOTHING_PX) ** 2).astype(np.float32) / 5
_JUDGING_WEIGHTS = np.exp(-0.5 * (np.arange(1 - 4 * _JUDGING_PX, 4 * _JUDGING_PX) / _JUDGING_PX) ** 2).astype(
    np.float32
)


def _planes(iq: Tensor) -> list[Tensor]:
    if iq.ndim not in (3, 4):
        raise InputError(f"expected IQ (time, z, x) or (time, z, y, x), found {tuple(iq.shape)}")
    return [iq] if iq.ndim == 3 else list(iq.unbind(2))


def _peak(frames: Tensor) -> Tensor:
    """The largest real or imaginary part, or 1 for zeros. Frames over it have products that float32 holds."""
    peak = torch.stack(torch.view_as_real(frames).aminmax()).abs().max()
    require_finite(peak)
    return torch.where(peak > 0, peak, 1)


def _unit_peak(frames: Tensor) -> Tensor:
    return (frames / _peak(frames)).to(torch.complex64)


def _turns_back(frames: Tensor, reference: Tensor) -> Tensor:
    """Unit phasors (time, z, x) that turn each frame onto `reference`; 1 where nothing can be measured."""
    products = blur(frames.conj() * reference, _SMOOTHING_PX)
    return torch.where(products == 0, 1, products.sgn())


def _is_tissue(power: Array, still: Array, step_rad: Array) -> Array:
    """(z, x): where the turns follow tissue, and neither noise nor blood.

    Turned back, tissue stands still, and noise and most blood do not. Flow that is even across a wide vessel does
    too, but it is dimmer than tissue and faster. If even the brightest echoes are fast and do not come to a stand,
    as in a flow phantom, there is no tissue at all.

    Args:
        power, still: (z, x), blurred: the frames' mean power, and the power of their mean once turned back.
        step_rad: (z, x): the mean step from one frame's turn to the next.
    """
    tissue_step = (step_rad * power).sum() / (power.sum() + 1e-30)
    all_flows = (still.sum() < _STEADY_SHARE * power.sum()) & (tissue_step > _FAST_STEP_RAD)
    flowing = (power < _DIM * power.mean()) & (step_rad > 2 * tissue_step + _FLOW_STEP_RAD)
    return (still > _LEAST_TISSUE_SHARE * power) & ~flowing & ~all_flows


def _compensated_by_torch(plane: Tensor) -> Tensor:
    """A few frames at a time, so that only the result is as large as the block."""
    count = len(plane)
    peak = _peak(plane)
    length = max(1, min(_PIECE_VALUES // plane[0].numel(), max(_FEWEST_IN_PIECE, count // _PIECES)))
    pieces = [slice(start, start + length) for start in range(0, count, length)]

    def scaled(frames: Tensor) -> Tensor:
        return (frames / peak).to(torch.complex64)

    turns = torch.empty_like(plane, memory_format=torch.contiguous_format)
    reference = scaled(plane[count // 2])
    for _ in range(
        2
    ):  # the mean holds less blood and noise than a frame, and is the second round's reference
        mean = torch.zeros_like(reference)
        power = torch.zeros_like(reference.real)
        for piece in pieces:
            frames = scaled(plane[piece])
            turns[piece] = piece_turns = _turns_back(frames, reference)
            mean += (frames * piece_turns).sum(0) / count
            power += squared_magnitude(frames).sum(0) / count
        reference = mean
    steps = torch.zeros_like(power)
    for piece in pieces:
        steps += (turns[1:][piece] * turns[:-1][piece].conj()).angle().abs().sum(0)
    power, still = blur(torch.stack([power, squared_magnitude(mean)]), _JUDGING_PX)
    is_tissue = _is_tissue(power, still, steps / (count - 1))
    return turns.masked_fill_(~is_tissue, 1).mul_(plane)


def _compensated_by_kernels(plane: Tensor) -> Tensor:
    from varsfusi.kernels import motion

    count, depth, width = plane.shape
    iq = torch.view_as_real(plane.contiguous()).view(count, -1).numpy()
    require_finite(peak := motion.peak(iq))
    gain = 1 / (peak or 1)
    turns = torch.empty(count, 2, depth * width, dtype=torch.float32)

    def turned_sums(reference: np.ndarray, rows: int) -> np.ndarray:
        sums = np.zeros((rows, depth * width), np.float32)
        motion.measure_turns(
            iq, gain, reference, width, _SMOOTHING_WEIGHTS, torch.get_num_threads(), turns.numpy()
        )
        motion.sum_turned(iq, gain, turns.numpy(), sums)
        return sums

    middle = np.ascontiguousarray(iq[count // 2].reshape(-1, 2).T) * np.float32(gain)
    mean = turned_sums(middle, 3)[:2] / np.float32(count)
    real, imaginary, power, steps = turned_sums(mean, 4).reshape(4, depth, width)
    powers = np.stack([power / count, (real**2 + imaginary**2) / count**2])
    motion.blur(powers, _JUDGING_WEIGHTS)
    is_tissue = _is_tissue(powers[0], powers[1], steps / max(count - 1, 1))
    motion.turn_back(iq, turns.numpy(), is_tissue.astype(np.float32).ravel())
    return torch.view_as_complex(turns.view(count, depth, width, 2))


def _compensated_plane(plane: Tensor) -> Tensor:
    return _compensated_by_kernels(plane) if loading.usable(plane) else _compensated_by_torch(plane)


@torch.no_grad()
def compensate_motion(iq: Array) -> Array:
    """Turn each frame's phase back by the tissue's local displacement from the middle frame.

    Every sample keeps its magnitude. Where blood or noise outweighs tissue, the samples stay as they are. Motion of
    more than about a pixel changes the speckle itself, and is left too.

    Args:
        iq: Complex frames (time, z, x), or (time, z, y, x) for a volume, as a NumPy array or a tensor. A volume is
            taken plane by plane.

    Returns:
        The frames with the tissue held still, of the same shape, precision and kind of array.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> turn_rad = np.linspace(0, 1, 32)  # tissue that drifts towards the probe
        >>> iq = np.exp(1j * turn_rad)[:, None, None] * np.ones((16, 16))
        >>> still = varsfusi.compensate_motion(iq)
        >>> print(f"{np.ptp(np.angle(iq)):.2f} rad before, {np.ptp(np.angle(still)):.2f} after")
        1.00 rad before, 0.00 after
    """
    frames = as_iq(iq)
    with torch.autocast(frames.device.type, enabled=False):
        planes = [_compensated_plane(plane) for plane in _planes(frames)]
    return like(planes[0] if frames.ndim == 3 else torch.stack(planes, dim=2), iq)


def _tile_steps(frames: Tensor, tile: int) -> np.ndarray:
    """(time - 1, tiles): each frame times the conjugate of the one before, averaged over each tile."""
    if loading.usable(frames):
        from varsfusi.kernels import motion

        steps = np.empty((len(frames) - 1, *(-(-size // tile) for size in frames.shape[1:])), complex)
        motion.tile_steps(frames.numpy(), tile, steps)
        require_finite(steps)
        return steps.reshape(len(steps), -1)
    frames = _unit_peak(frames.contiguous())
    products = torch.view_as_real(frames[1:] * frames[:-1].conj()).permute(0, 3, 1, 2)
    tiles = functional.avg_pool2d(products, tile, ceil_mode=True).flatten(2).double()
    return torch.complex(*tiles.unbind(1)).numpy(force=True)


@torch.no_grad()
def tissue_motion_rad(iq: Array) -> float:
    """How far tissue moved during these frames, as the turn of its echo: `4 pi d / wavelength`.

    It is the root mean square about the mean position, over time and over tiles of 8 pixels, which count by their
    echo's power. Steps of more than half a turn between two frames are misread.
    """
    planes = [plane[:, ::2, ::2] for plane in _planes(as_iq(iq))]  # for speed
    if len(iq) < 2:
        return 0.0
    steps = _tile_steps(planes[0] if len(planes) == 1 else torch.cat(planes, dim=2), _TILE_PX // 2)
    positions = np.zeros((len(iq), steps.shape[1]))
    np.cumsum(np.angle(steps), axis=0, out=positions[1:])
    weights = np.abs(steps).mean(0)
    return float(np.sqrt((positions.var(0) * weights).sum() / max(weights.sum(), 1e-300)))
