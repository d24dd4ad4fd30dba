"""What `decode` gives."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.decoding.accuracy_figures import over_time_figure
from varsfusi.decoding.decoding_page import OUTPUTS, decoding_page
from varsfusi.decoding.outcomes import Outcomes, write_tables
from varsfusi.io.atomic import claim_results, staged_results


class DecodingResult(Outcomes):
    """Cross-validated decoding. Accuracies are shares from 0 to 1, and maps are laid out as the images were."""

    def plot(self) -> Figure:
        """Accuracy over the trial's time, with the band of chance."""
        return over_time_figure(self.over_time, self.summary, self._session.duration_s)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Run every analysis, and write the tables, the maps, and with `report` report.html."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, OUTPUTS, [source.series.path for source in self._session.sources])
        with staged_results(folder, OUTPUTS) as staging:
            write_tables(self, self._session, staging)
            if report:
                decoding_page(self, self._session).write(staging / "report.html")
        return folder
