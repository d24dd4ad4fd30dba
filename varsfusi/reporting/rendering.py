"""An interactive 3-D view of a map."""

from typing import Any

import numpy as np
from scipy import ndimage

from varsfusi.errors import import_extra
from varsfusi.io.lengths import is_known
from varsfusi.reporting.maps import contrast
from varsfusi.signals.transform import Image

_CLUSTERS = 50
_POINTS = 6000
_SURFACE_PIXELS = 128
_SURFACE_VOXELS = 100_000


def largest_clusters(values: np.ndarray) -> np.ndarray:
    """`values` with NaN outside its 50 largest connected pieces."""
    pieces = ndimage.label(np.isfinite(values))[0]
    largest = np.argsort(-np.bincount(pieces.ravel())[1:], kind="stable")[:_CLUSTERS] + 1
    return np.where(np.isin(pieces, largest), values, np.nan)


def _points(mask: np.ndarray, spacing_mm: np.ndarray) -> dict[str, np.ndarray]:
    places = np.argwhere(mask)
    places = places[np.random.default_rng(0).permutation(len(places))[:_POINTS]]
    return dict(zip("zyx", (places * spacing_mm).T.astype(np.float32), strict=True))


def cluster_surfaces(values: np.ndarray, spacing_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Surfaces around the finite voxels: corners in mm along (z, y, x), triangles, each corner's strongest value."""
    measure = import_extra("skimage.measure", "analysis")
    inside, filled = np.pad(np.isfinite(values), 1), np.pad(np.nan_to_num(values), 1)
    step = max(1, round((inside.sum() / _SURFACE_VOXELS) ** 0.5))
    corners, triangles, *_ = measure.marching_cubes(inside.astype(np.float32), 0.5, step_size=step)
    nearest = tuple(corners.round().astype(int).T)
    highest, lowest = (
        extreme(filled, 3)[nearest] for extreme in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    return (corners - 1) * spacing_mm, triangles, np.where(highest >= -lowest, highest, lowest)


def rendering(anatomy: Image, values: np.ndarray, label: str = "t") -> Any:
    """A plotly figure of the finite `values`: as surfaces among a volume's vessels, or as a relief on a plane."""
    graphs = import_extra("plotly.graph_objects", "analysis")
    values = largest_clusters(values)
    vessels = contrast(anatomy.values)
    spacing, unit = (anatomy.spacing_mm, "mm") if is_known(anatomy.pixel_size_mm) else (np.ones(3), "pixels")
    limit = float(np.abs(np.nan_to_num(values)).max()) or 1
    colours = {
        "colorscale": "RdBu_r",
        "cmin": -limit,
        "cmax": limit,
        "colorbar": {"title": label, "len": 0.6},
    }
    scene: dict[str, Any]
    if values.ndim == 3:
        bright = _points(vessels >= np.quantile(vessels, 0.95), spacing)
        parts = [
            graphs.Scatter3d(
                **bright,
                mode="markers",
                marker={"size": 1.5, "color": "gray", "opacity": 0.25},
                hoverinfo="skip",
            ),
        ]
        if np.isfinite(values).any():
            corners_mm, triangles, strengths = cluster_surfaces(values, spacing)
            mesh = dict(zip("zyxijk", [*corners_mm.T.astype(np.float32), *triangles.T], strict=True))
            parts.append(graphs.Mesh3d(**mesh, intensity=strengths.astype(np.float32), **colours))
        titles = (f"lateral, {unit}", f"elevation, {unit}", f"depth, {unit}")
        scene = {"aspectmode": "data", "zaxis_autorange": "reversed"}
    else:
        every = slice(None, None, -(-max(values.shape) // _SURFACE_PIXELS))
        depth, lateral = (
            np.arange(size)[every] * step for size, step in zip(values.shape, spacing[::2], strict=True)
        )
        ground, relief = (image[every, every].astype(np.float32) for image in (vessels, values))
        parts = [
            graphs.Surface(
                x=lateral, y=depth, z=ground * 0, surfacecolor=ground, colorscale="gray", showscale=False
            ),
            graphs.Surface(x=lateral, y=depth, z=relief, **colours),
        ]
        ratio = {"x": 1, "y": float(np.clip(depth[-1] / (lateral[-1] or 1), 0.2, 2)), "z": 0.4}
        titles = (f"lateral, {unit}", f"depth, {unit}", label)
        scene = {"aspectratio": ratio, "yaxis_autorange": "reversed"}
    figure = graphs.Figure(parts)
    figure.update_scenes(
        **scene, **{f"{axis}axis_title": title for axis, title in zip("xyz", titles, strict=True)}
    )
    figure.update_scenes(camera_eye={"x": 0.5, "y": -1.5, "z": 1.1})
    return figure.update_layout(
        showlegend=False, height=480, margin=dict.fromkeys("lrtb", 10), template="none"
    )
