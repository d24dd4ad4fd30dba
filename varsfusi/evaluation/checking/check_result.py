"""What `check` gives."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.evaluation.checking.check_page import check_page, sensitivity_figure
from varsfusi.evaluation.checking.findings import Findings
from varsfusi.io.atomic import claim_results, staged_results, write_json
from varsfusi.io.made_by import VERSION_ENTRY
from varsfusi.io.tables import write_table
from varsfusi.reporting.page import FIGURE_FILES

OUTPUTS = ("check.csv", "verdict.json", "report.html", *FIGURE_FILES)


class CheckResult(Findings):
    """The verdict of `check`, and the scores behind it.

    Example:
        >>> import varsfusi
        >>> recording = varsfusi.simulate_recording(blocks=1, shape=(16, 16), block_frames=32)
        >>> result = varsfusi.check(recording)
        >>> result.case  # half a block, since that is less than the trained window
        Case(method='rt', frames=16, stride=1)
        >>> result.reference_filter.describe()
        '3 components removed'
    """

    def plot(self) -> Figure:
        """Draw the share of the sensitivity that each number of frames keeps.

        Returns:
            A matplotlib figure.
        """
        return sensitivity_figure(self)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write check.csv, verdict.json and report.html.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, OUTPUTS)
        simulated = self.recording.acquisition.simulated
        verdict = {
            "verdict": self.verdict,
            **self.case._asdict(),
            "headline": self.headline,
            "reason": f"{self.reason} {self.fewest_frames}".strip(),
            "commands": self.commands,
            "clutter_filter": self.reference_filter.to_dict(),
            "blocks": self.blocks,
            "notes": self.notes,
            "warnings": self.warnings,
            "simulated": simulated,
            **VERSION_ENTRY,
        }
        with staged_results(folder, OUTPUTS) as staging:
            write_table(staging / "check.csv", self.table.round(4).assign(simulated=simulated))
            write_json(staging / "verdict.json", verdict)
            check_page(self).write(staging / "report.html")
        return folder
