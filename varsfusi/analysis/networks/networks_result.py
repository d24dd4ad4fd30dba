"""What `find_networks` gives. Maps are upright: depth runs down, whatever order a file has its axes in."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.analysis.networks import networks_page
from varsfusi.analysis.networks.found_networks import FoundNetworks, write_tables
from varsfusi.errors import choose, position
from varsfusi.io.atomic import claim_results, staged_results


class NetworksResult(FoundNetworks):
    """Networks in one or several slices."""

    def plot(self, component: int | None = None, method: str | None = None) -> Figure:
        """The main components in each slice, each in its colour; or the map of one, counted from 0.

        By default they are the last method's.
        """
        choose("method", method := method or list(self.components)[-1], *self.components)
        if component is None:
            return networks_page.overlay_figure(self, method)
        return networks_page.component_figure(
            self, method, position(component, self.settings.components, "component")
        )

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write the maps, the tables, and with `report` report.html."""
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, networks_page.OUTPUTS, [item.series.path for item in self.slices])
        with staged_results(folder, networks_page.OUTPUTS) as staging:
            write_tables(self, staging)
            if report:
                networks_page.networks_page(self).write(staging / "report.html")
        return folder
