"""The temporal operator of VARS-fUSI."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from varsfusi.models.pieces import concatenate, piece_length
from varsfusi.models.spatial import real_matrix


class SpectralOperator(nn.Module):
    """`x + LeakyReLU(ifft(W(f) fft(x)))` along time, where `W(f)` mixes channels at signed frequency f.

    Weights are stored at the modes 0, +-1, ... +-(modes - 1) of the training window, so mode k means
    `k / training duration` hertz. A window of another duration reads W by linear interpolation, fading to
    zero over the step past the last mode. Bins at or above Nyquist are dropped: their sign is unknown.
    For real input (`parts=1`) only modes from 0 are stored, and `W(-f)` is the conjugate of `W(f)`.

    So few modes are kept that a small matrix of cosines and sines is cheaper than an FFT. With
    `a = sum x cos` and `b = sum x sin`, the pair of bins +-k adds `(S a + D b) cos + (S b - D a) sin`,
    where `S = W(+k) + W(-k)` and `D = -i (W(+k) - W(-k))`.
    """

    def __init__(self, channels: int, modes: int, parts: int) -> None:
        super().__init__()
        self.modes = modes
        self.parts = parts
        stored = 2 * modes - 1 if parts == 2 else modes
        self.weight = nn.Parameter(torch.empty(stored, channels, channels, 2).normal_(0, 0.02 / channels))
        """(mode, out, in, 2), modes rising from -(modes - 1), or from 0 for real input."""

    def _mixers(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        """S and D at `positions` (in training modes, from 0), as real (bins, in, out) matrices."""
        stored = torch.arange(self.modes - len(self.weight), self.modes, device=positions.device)
        up, down = ((1 - (sign * positions[:, None] - stored).abs()).clamp_min(0) for sign in (1, -1))
        if self.parts == 1:
            real, imaginary = torch.tensordot(up, self.weight, dims=1).unbind(-1)
            return 2 * real.mT, 2 * imaginary.mT
        total = torch.tensordot(up + down, self.weight, dims=1)
        real, imaginary = torch.tensordot(up - down, self.weight, dims=1).unbind(-1)
        turned = torch.stack([imaginary, -real], dim=-1)
        even, odd = (real_matrix(part.permute(1, 2, 0, 3)).permute(2, 1, 0) for part in (total, turned))
        return even.contiguous(), odd.contiguous()

    def linear_part(self, frames: int, stretch: float) -> Callable[[Tensor], Tensor]:
        """`ifft(W fft(x))` for x of (frames, pixels, channels). `stretch` is training over actual duration."""
        device = self.weight.device
        bins = max(1, min(math.ceil(self.modes / stretch - 1e-4), (frames + 1) // 2))
        index = torch.arange(bins, device=device)
        angle = (index[:, None] * torch.arange(frames, device=device) % frames) * (2 * math.pi / frames)
        basis = torch.cat([angle.cos(), angle[1:].sin()])
        analysis = basis / frames
        analysis[0] /= 2  # bin 0 is its own mirror image
        even, odd = self._mixers(index * stretch)

        def apply(x: Tensor) -> Tensor:
            cosines, b = (analysis @ x.flatten(1)).view(-1, *x.shape[1:]).split([bins, bins - 1])
            a = cosines[1:]
            mixed = [
                cosines[:1] @ even[:1],
                torch.baddbmm(a @ even[1:], b, odd[1:]),
                torch.baddbmm(b @ even[1:], a, odd[1:], alpha=-1),
            ]
            return (basis.T @ torch.cat(mixed).flatten(1)).view(x.shape)

        return apply

    def forward(self, x: Tensor, stretches: list[float]) -> Tensor:
        """Apply to (batch * time, channels, z, x), with one stretch for each member of the batch.

        Without gradients, `x` is overwritten.
        """
        with torch.autocast(x.device.type, enabled=False):
            pixels = x.permute(0, 2, 3, 1).float().contiguous()
            frames = len(x) // len(stretches)
            members = pixels.view(len(stretches), frames, -1, x.shape[1])
            width = max(256, piece_length(members[0].transpose(0, 1)))
            maps = {stretch: self.linear_part(frames, stretch) for stretch in set(stretches)}
            outputs = []
            for member, stretch in zip(members, stretches, strict=True):
                pieces = member.split(width, dim=1)
                updates = (functional.leaky_relu_(maps[stretch](piece)) for piece in pieces)
                if torch.is_grad_enabled():
                    outputs.append(concatenate([p + u for p, u in zip(pieces, updates, strict=True)], dim=1))
                else:
                    for piece, update in zip(pieces, updates, strict=True):
                        piece.add_(update)
            return (concatenate(outputs).view(pixels.shape) if outputs else pixels).permute(0, 3, 1, 2)
