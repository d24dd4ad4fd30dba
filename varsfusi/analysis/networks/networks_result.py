"""What `find_networks` gives. Maps are upright: depth runs down, whatever order a file has its axes in."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from varsfusi.analysis.networks import networks_page
from varsfusi.analysis.networks.found_networks import FoundNetworks, write_tables
from varsfusi.errors import choose, position
from varsfusi.io.atomic import claim_results, staged_results


class NetworksResult(FoundNetworks):
    """The networks that `find_networks` found in one or several slices.

    Maps are upright: depth runs down, whatever order a file has its axes in.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> images = np.random.default_rng(0).normal(100, 1, (200, 16, 16))
        >>> slow, fast = np.sin(np.arange(200) / 7), np.sin(np.arange(200) / 3)
        >>> images[:, 2:6, 2:6] += 5 * slow[:, None, None]
        >>> images[:, 10:13, 10:13] += 5 * fast[:, None, None]
        >>> series = varsfusi.DopplerSeries.from_array(images, image_period_s=1, pixel_size_mm=0.1)
        >>> result = varsfusi.find_networks(series, components=2, repeats=2)
        >>> maps = result.components["ica"].maps  # (components, slices, z, x)
        >>> print(maps[:, 0, 3, 3] > 2, maps[:, 0, 11, 11] > 2)  # each patch is in one of the two
        [ True False] [False  True]
    """

    def plot(self, component: int | None = None, method: str | None = None) -> Figure:
        """Draw the main components in each slice, each in its colour.

        Args:
            component: The number of one component, from 0, to draw its map instead.
            method: The method whose components are drawn. By default the last.

        Returns:
            A matplotlib figure.
        """
        choose("method", method := method or list(self.components)[-1], *self.components)
        if component is None:
            return networks_page.overlay_figure(self, method)
        return networks_page.component_figure(
            self, method, position(component, self.settings.components, "component")
        )

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False, report: bool = True) -> Path:
        """Write the maps, the tables and the report.

        Args:
            folder: Where to write. It is made if it is new.
            overwrite: Replace earlier results in the folder. Otherwise they are refused.
            report: Draw report.html. The tables and maps are written either way.

        Returns:
            The folder.
        """
        folder = Path(folder).expanduser()
        claim_results(folder, overwrite, networks_page.OUTPUTS, [item.series.path for item in self.slices])
        with staged_results(folder, networks_page.OUTPUTS) as staging:
            write_tables(self, staging)
            if report:
                networks_page.networks_page(self).write(staging / "report.html")
        return folder
