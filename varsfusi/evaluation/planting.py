"""Plant a response in a block's blood, and leave its tissue and noise as they are.

A simulator knows its blood. In a measured block, blood is what a clutter filter passes, less the noise floor.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, signal

from varsfusi.data.contents import array_digest
from varsfusi.data.sources import Source
from varsfusi.doppler.clutter import clutter_filter
from varsfusi.doppler.rank import estimate_clutter_rank
from varsfusi.simulation.recording import SimulatedRecording
from varsfusi.simulation.twins import Twins

Block = tuple[np.ndarray, np.ndarray]
"""IQ, and its reference image."""

_DOPPLER_BANDS = 8
_LEAST_BLOOD_SHARE = 0.3
_LEAST_BRAIN = 0.2  # of the image


def _amplitude_step(change: np.ndarray) -> np.ndarray:
    return (np.sqrt(1 + change) - 1).astype(np.float32)


class Host(ABC):
    """One block in which responses are planted."""

    def __init__(self, source: Source, index: int) -> None:
        self.source, self.index = source, index

    @property
    @abstractmethod
    def brain(self) -> np.ndarray:
        """(z, x): where a response can lie."""

    @cached_property
    @abstractmethod
    def at_rest(self) -> Block: ...

    @abstractmethod
    def with_more_blood(self, change: np.ndarray) -> Block:
        """With the blood's power raised by the fraction `change`, pixel by pixel."""

    @abstractmethod
    def slower_and_faster(self, change: float) -> tuple[Block, Block]:
        """Two blocks in which all blood has the same power, and speeds that differ by the fraction `change`."""


class _SimulatedHost(Host):
    @property
    def recording(self) -> SimulatedRecording:
        assert isinstance(self.source.recording, SimulatedRecording)
        return self.source.recording

    @property
    def brain(self) -> np.ndarray:
        return self.recording.animal.brain

    @cached_property
    def _rest(self) -> Twins:
        return self.recording.twins_with(self.index)

    @cached_property
    def _blood(self) -> Twins:
        bloodless = self.recording.twins_with(self.index, -1.0)
        return Twins(self._rest.iq - bloodless.iq, self._rest.calm - bloodless.calm)

    @cached_property
    def at_rest(self) -> Block:
        return self.source.variant(f"iq-{self.index}", lambda: self._rest)

    def with_more_blood(self, change: np.ndarray) -> Block:
        def planted() -> Twins:
            rest, blood, step = self._rest, self._blood, _amplitude_step(change)
            return Twins(rest.iq + step * blood.iq, rest.calm + step * blood.calm)

        return self.source.variant(f"volume-{self.index}-{array_digest(change)}", planted)

    def slower_and_faster(self, change: float) -> tuple[Block, Block]:
        name = f"speed-{self.index}-{change}"
        return self.at_rest, self.source.variant(
            name, lambda: self.recording.twins_with(self.index, speed=change)
        )


class _MeasuredHost(Host):
    @cached_property
    def _block(self) -> np.ndarray:
        return self.source.frames(self.index)

    @cached_property
    def _steady(self) -> np.ndarray:
        return self.source.steadied(self._block)

    @cached_property
    def _blood(self) -> np.ndarray:
        """With its noise. Only plain tissue is taken out, since a response also reaches the blood that is too slow
        for the reference's filter."""
        return clutter_filter(self._steady, estimate_clutter_rank(self._steady))

    @cached_property
    def _without_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """`_blood` with each Doppler frequency weighed by blood's share of it; and that share of a pixel's power.

        Noise is white, so a row's emptiest frequencies show its level.
        """
        spectrum = fft.fft(self._blood, axis=0)
        width = max(1, len(spectrum) // _DOPPLER_BANDS)
        power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, width, axis=0, mode="wrap")
        noise = np.median(power, axis=-1, keepdims=True).min(0)
        shares = 1 - np.divide(noise, power, out=np.ones_like(power), where=power > noise)
        total = power.sum(0)
        return fft.ifft(spectrum * shares, axis=0), (shares * power).sum(0) / np.where(total > 0, total, 1)

    @property
    def brain(self) -> np.ndarray:
        share = self._without_noise[1]
        share = ndimage.uniform_filter(share if share.ndim == 2 else share.mean(1), 3)
        return share >= min(_LEAST_BLOOD_SHARE, np.quantile(share, 1 - _LEAST_BRAIN))

    def _with(self, added: np.ndarray) -> Block:
        if self._steady is not self._block:  # what is added moves with the tissue
            added = added * np.exp(1j * np.angle(self._block * self._steady.conj()))
        block = (self._block + added).astype(np.complex64)
        return block, self.source.filtered_power(block)

    @cached_property
    def at_rest(self) -> Block:
        return self._block, self.source.reference(self.index, self._block)

    def with_more_blood(self, change: np.ndarray) -> Block:
        return self._with(_amplitude_step(change) * self._without_noise[0])

    def slower_and_faster(self, change: float) -> tuple[Block, Block]:
        """Both get blood that is played backwards, which keeps its spectrum. What the filter took of the tissue by
        mistake then fits neither. To slow that blood down needs no frames from beyond the block."""
        count, faster = len(self._block), self._blood[::-1].conj()
        mirrored = np.concatenate([faster, faster[::-1]])  # a jump at the ends would ring into the window
        slower = signal.resample(mirrored, round(2 * count * (1 + change)), axis=0)[:count]
        return self._with(slower - self._blood), self._with(faster - self._blood)


def hosts(source: Source, count: int) -> Iterator[Host]:
    """At most `count` of the source's blocks. A simulated animal has more of them past its recording's end."""
    recording = source.recording
    if isinstance(recording, SimulatedRecording):
        indices = [*source.blocks, *range(len(recording), len(recording) + count)][:count]
        return (_SimulatedHost(source, index) for index in indices)
    return (_MeasuredHost(source, index) for index in source.blocks[-count:])
