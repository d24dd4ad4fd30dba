"""What `connectivity` gives."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.analysis.connectivity import connectivity_page
from varsfusi.analysis.connectivity.matrices import Connectivity, write_tables
from varsfusi.analysis.pipeline import write_pipeline
from varsfusi.errors import choose
from varsfusi.io.atomic import claim_results, staged_results


class ConnectivityResult(Connectivity):
    """What `connectivity` found: how alike the slow fluctuations of regions and voxels are.

    For a study, the values are the group's.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> rng = np.random.default_rng(0)
        >>> images = rng.normal(100, 1, (300, 6, 6))
        >>> images[:, :4] += rng.normal(0, 2, (300, 1, 1))  # regions 1 and 2 share a signal
        >>> atlas = np.repeat([1, 2, 3], 12).reshape(6, 6)
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> result = varsfusi.connectivity(series, atlas=atlas, seeds={"top": atlas == 1})
        >>> result.seed_maps["top"].significant(alpha=0.001).sum(axis=1)  # voxels in each row
        array([6, 6, 6, 6, 0, 0])
    """

    def plot(self, seed: str | None = None) -> Figure:
        """Draw the first two matrices, with a dot on each significant pair.

        Args:
            seed: The name of a seed, to draw its significant voxels instead.

        Returns:
            A matplotlib figure.
        """
        if seed is None:
            return connectivity_page.matrices_figure(self, self.matrices[:2])
        choose("seed", seed, *self.seed_maps)
        return connectivity_page.seed_figure(self, self.seed_maps[seed])

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write the matrices, pairs.csv, the seed maps and the report.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.
            report: Draw report.html. The tables and maps are written either way.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, connectivity_page.OUTPUTS)
        write_results(self, folder, report)
        return folder


def write_results(result: Connectivity, folder: Path, report: bool) -> None:
    """Replace the folder's earlier results."""
    with staged_results(folder, connectivity_page.OUTPUTS) as staging:
        write_tables(result, staging)
        if report:
            connectivity_page.write_page(result, staging / "report.html")
    write_pipeline(folder / "parameters.yaml", result.settings)
