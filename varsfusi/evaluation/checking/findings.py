"""What a check found."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from varsfusi.doppler.filters import ClutterFilter
from varsfusi.evaluation.checking.judging import Verdict, fewest_passing, has_sensitivity
from varsfusi.evaluation.checking.measuring import Case
from varsfusi.flags import command_line
from varsfusi.io.recording import Recording
from varsfusi.reporting.names import proper_name
from varsfusi.reporting.words import labelled

_HEADLINES = {
    "use": "Use it: {model} passes on this recording, from {frames}.",
    "finetune": "Fine-tune first: {model} is not right on this recording as it is, from {frames}.",
    "svd": "Keep to SVD of whole blocks: do not use {model} on this recording, from {frames}.",
}


def frames_in_words(frames: int, stride: int) -> str:
    return f"{frames} frames in a row" if stride == 1 else f"{frames} frames at stride {stride}"


@dataclass(repr=False)
class Findings:
    verdict: Verdict
    """`use` the model, `finetune` it first, or keep to the `svd` of whole blocks."""
    reason: str
    """Why, in a few sentences."""
    commands: list[list[str]]
    """What to run next, each as the words after `varsfusi`."""
    table: pd.DataFrame
    """The scores, with a row for each `method`, `frames` and `stride`, and whether it `passes`."""
    case: Case
    """The method, frames and stride that the verdict is about."""
    recording: Recording
    """The recording that was checked."""
    reference_filter: ClutterFilter
    """The filter that made the references, with its rank as a count."""
    blocks: list[int]
    """The numbers of the blocks that were scored, from 0."""
    examples: dict[Case, np.ndarray]
    """Each row's image (z, x) of the first scored block, by its method, frames and stride."""
    notes: list[str] = field(default_factory=list)
    """What the check assumed or left out, as sentences."""
    warnings: list[str] = field(default_factory=list)
    """What deserves a look, such as a frame rate outside the model's trained range."""
    weights: str = ""
    """The weights that the verdict is about, in the words of the report's Methods."""

    @property
    def headline(self) -> str:
        """The verdict in one sentence."""
        frames = frames_in_words(self.case.frames, self.case.stride)
        headline = _HEADLINES[self.verdict].format(model=proper_name(self.case.method), frames=frames)
        return labelled(headline, self.recording.acquisition.simulated)

    @property
    def next_command(self) -> str:
        """The `commands` as they are typed, a line each."""
        return "\n".join(map(command_line, self.commands))

    @property
    def fewest_frames(self) -> str:
        """A sentence on the fewest frames that pass, and the sensitivity that they keep. Empty if none is known."""
        if not has_sensitivity(self.table):
            return ""  # it is the test that very few frames fail
        fewest = []
        for spread, how in ((False, "in a row"), (True, "spread over the block")):
            if (row := fewest_passing(self.table, self.case.method, spread)) is not None:
                kept = row["sensitivity_kept"]
                share = "" if np.isnan(kept) else f" ({kept:.0%} of a whole block's sensitivity)"
                fewest.append(f"{row['frames']} {how}{share}")
        return f"The fewest frames that pass: {', or '.join(fewest)}." if fewest else ""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline}>"
