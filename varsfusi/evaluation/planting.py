"""Plant a response in a block's blood, and leave its tissue and noise as they are.

A simulator knows its blood. In a measured block, blood is what a clutter filter passes, less the noise floor.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import signal

from varsfusi.data.contents import array_digest
from varsfusi.data.sources import Source
from varsfusi.doppler.blood import Blood, added_blood, estimate_blood, moving_with
from varsfusi.simulation.recording import SimulatedRecording
from varsfusi.simulation.twins import Twins

Block = tuple[np.ndarray, np.ndarray]
"""IQ, and its reference image."""


class Host(ABC):
    """One block in which responses are planted."""

    def __init__(self, source: Source, index: int) -> None:
        self.source = source
        self.index = index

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
            rest = self._rest
            blood = self._blood
            return Twins(rest.iq + added_blood(blood.iq, change), rest.calm + added_blood(blood.calm, change))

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
    def _blood(self) -> Blood:
        return estimate_blood(self._steady)

    @property
    def brain(self) -> np.ndarray:
        return self._blood.brain

    def _with(self, added: np.ndarray) -> Block:
        block = moving_with(added, self._block, self._steady)
        return block, self.source.filtered_power(block)

    @cached_property
    def at_rest(self) -> Block:
        return self._block, self.source.reference(self.index, self._block)

    def with_more_blood(self, change: np.ndarray) -> Block:
        return self._with(added_blood(self._blood.alone, change))

    def slower_and_faster(self, change: float) -> tuple[Block, Block]:
        """Both get blood that is played backwards, which keeps its spectrum. What the filter took of the tissue by
        mistake then fits neither. To slow that blood down needs no frames from beyond the block."""
        count = len(self._block)
        recorded = self._blood.with_noise
        faster = recorded[::-1].conj()
        mirrored = np.concatenate([faster, faster[::-1]])  # a jump at the ends would ring into the window
        slower = signal.resample(mirrored, round(2 * count * (1 + change)), axis=0)[:count]
        return self._with(slower - recorded), self._with(faster - recorded)


def hosts(source: Source, count: int) -> Iterator[Host]:
    """At most `count` of the source's blocks. A simulated animal has more of them past its recording's end."""
    recording = source.recording
    if isinstance(recording, SimulatedRecording):
        indices = [*source.blocks, *range(len(recording), len(recording) + count)][:count]
        return (_SimulatedHost(source, index) for index in indices)
    return (_MeasuredHost(source, index) for index in source.blocks[-count:])
