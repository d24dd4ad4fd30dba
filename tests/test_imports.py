"""No module imports itself through others: not inside a function, and not for its types."""

from graphlib import TopologicalSorter

import grimp
import pytest


@pytest.mark.quick
def test_the_imports_have_no_circle():
    graph = grimp.build_graph("varsfusi", cache_dir=None)
    needs = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(needs).static_order())  # its error names the circle
    assert order.index("varsfusi.io.series") < order.index("varsfusi.series.doppler_series")
