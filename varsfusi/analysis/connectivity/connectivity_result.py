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
    """How alike the slow fluctuations of regions and voxels are. For a study, these are the group's."""

    def plot(self, seed: str | None = None) -> Figure:
        """The first two matrices, with a dot on each significant pair; or one seed's significant voxels."""
        if seed is None:
            return connectivity_page.matrices_figure(self, self.matrices[:2])
        choose("seed", seed, *self.seed_maps)
        return connectivity_page.seed_figure(self, self.seed_maps[seed])

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write the matrices, pairs.csv, the seed maps, and with `report` report.html."""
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
