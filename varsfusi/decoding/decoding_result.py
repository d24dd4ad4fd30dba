"""What `decode` gives."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.decoding.accuracy_figures import over_time_figure
from varsfusi.decoding.decoding_page import OUTPUTS, decoding_page
from varsfusi.decoding.outcomes import Outcomes, write_tables
from varsfusi.io.atomic import claim_results, staged_results


class DecodingResult(Outcomes):
    """What `decode` found. Each analysis is computed when it is first asked for.

    Accuracies are shares from 0 to 1, and maps are laid out as the images were.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (310, 8, 8))  # one a second
        >>> sides = np.random.default_rng(1).permutation(["left", "right"] * 10)
        >>> events = pd.DataFrame({"onset": range(10, 310, 15), "duration": 4, "trial_type": sides})
        >>> for onset in events["onset"][sides == "left"]:
        ...     images[onset : onset + 4, 2:5, :3] += 5  # a patch responds to one side
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> result = varsfusi.decode(series, events)
        >>> result.confusion.loc["left", ["left", "right"]].tolist()
        [10, 0]
        >>> print(result.t_maps["left against the others"].t[2:5, :3].min() > 5)
        True
    """

    def plot(self) -> Figure:
        """Draw the accuracy over the trial's time, with the band of chance.

        Returns:
            A matplotlib figure.
        """
        return over_time_figure(self.over_time, self.summary, self._session.duration_s)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Run every analysis, and write the tables, the maps and the report.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.
            report: Draw report.html. The tables and maps are written either way.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, OUTPUTS, [source.series.path for source in self._session.sources])
        with staged_results(folder, OUTPUTS) as staging:
            write_tables(self, self._session, staging)
            if report:
                decoding_page(self, self._session).write(staging / "report.html")
        return folder
