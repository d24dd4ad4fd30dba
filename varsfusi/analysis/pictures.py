"""`varsfusi plot`: a picture of any series or map, chosen by what the file holds."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from varsfusi.analysis.study.map_view import ENDING, MapView, analysis_folder
from varsfusi.errors import InputError, blame, choose, position
from varsfusi.io.atomic import write_text
from varsfusi.io.bids import stem
from varsfusi.io.events import known_events, read_events
from varsfusi.io.formats.traces import NAME as TRACES
from varsfusi.io.made_by import MADE_BY
from varsfusi.io.map_stacks import ANATOMY
from varsfusi.reporting import overview
from varsfusi.reporting.figures import PRINT_DPI, entitle, panels, save_figure
from varsfusi.reporting.films import save_film
from varsfusi.reporting.maps import (
    UNSIGNED,
    USUAL_THRESHOLDS,
    Outlines,
    map_figure,
    regions_figure,
    thresholded,
)
from varsfusi.reporting.rendering import rendering
from varsfusi.reporting.words import labelled
from varsfusi.series.doppler_series import DopplerSeries
from varsfusi.signals.transform import Image, read_image

SUFFIXES = (".png", ".svg", ".pdf", ".html", ".gif")
_MOST_MAPS = 12
_MOST_VOLUMES = 4
_FILM_DPI = 100
_STATISTICS = {"t": "t", "weights": "weight", "searchlight": "accuracy", "correlation_maps": "r"}
"""By the names of files that earlier releases wrote without a sidecar."""


@dataclass
class Request:
    """The flags of `varsfusi plot`, which describes them."""

    threshold: float | None = None
    limit: float | None = None
    colours: str = "coolwarm"
    outlines: bool = True
    view: str = "coronal"
    image: int | None = None
    barcode: bool = False
    region: str | None = None
    voxel: tuple[int, ...] | None = None
    run: str | None = None
    tiles: bool = False


def _statistic(series: DopplerSeries) -> str | None:
    """What a file of maps shows; None for images of power."""
    name = stem(series.path or Path())
    by_name = (
        match[1] if (match := re.search(r"_stat-(\w+?)_(statmap|pwd)$", name)) else _STATISTICS.get(name)
    )
    statistic = series.metadata.get("Statistic", "z" if re.fullmatch(r"(ica|iva.*)_maps", name) else by_name)
    return None if statistic == "power" or name.endswith("_stat-mean_pwd") else statistic


def _anatomy(series: DopplerSeries) -> np.ndarray:
    """The mean image that was written beside the maps, or else a blank."""
    path = series.path or Path()
    of_run = [
        file
        for file in path.parent.glob("*_stat-mean_pwd.nii.gz")
        if path.name.startswith(file.name.split("stat-")[0])
    ]
    for file in [*sorted(of_run, reverse=True), path.with_name(ANATOMY)]:
        if file.is_file() and (values := read_image(file).values).shape == series.image_shape:
            return values
    return np.zeros(series.image_shape)


def _threshold(statistic: str, request: Request) -> float:
    usual = USUAL_THRESHOLDS.get(statistic, 180 if "error" in statistic else 0)
    return usual if request.threshold is None else request.threshold


def _shown_maps(series: DopplerSeries, statistic: str, request: Request) -> tuple[dict[str, np.ndarray], str]:
    names = series.metadata.get("Maps") or [f"map {number}" for number in range(len(series))]
    numbers = range(min(len(series), _MOST_VOLUMES if len(series.image_shape) == 3 else _MOST_MAPS))
    chosen = numbers if request.image is None else [position(request.image, len(series), "map")]
    maps, rule = thresholded(series[list(chosen)], statistic, _threshold(statistic, request))
    if request.image is None and len(chosen) < len(series):
        rule += f", in the first {len(chosen)} of {len(series)} maps"
    return {names[number]: values for number, values in zip(chosen, maps, strict=True)}, rule


def _maps_figure(series: DopplerSeries, statistic: str, request: Request) -> Figure:
    maps, rule = _shown_maps(series, statistic, request)
    is_signed = statistic not in (*UNSIGNED, "cv", "tsnr")
    figure = map_figure(
        _anatomy(series),
        maps,
        statistic,
        pixel_size_mm=series.pixel_size_mm,
        threshold=rule,
        signed=is_signed,
        cmap=request.colours if is_signed or request.colours != Request.colours else None,
        limit=request.limit,
        view=request.view,
        cut=_threshold(statistic, request),
    )
    entitle(figure, labelled(stem(series.path or Path()), series.simulated))
    return figure


def _events(series: DopplerSeries) -> pd.DataFrame | None:
    """The traces that `analyze` writes have theirs in the run's table of quality."""
    path = series.path or Path("none")
    events = known_events(series)
    quality = path.with_name(f"{path.name.removesuffix('_regions.tsv')}_quality.tsv")
    if events is None and quality.is_file():
        with suppress(InputError):  # a run may have no trials
            return read_events(quality)
    return events


def _course_figure(series: DopplerSeries, voxel: tuple[int, ...], title: str) -> Figure:
    is_inside = all(0 <= index < size for index, size in zip(voxel, series.image_shape, strict=False))
    if len(voxel) != len(series.image_shape) or not is_inside:
        raise InputError(
            f"expected a voxel within the shape {series.image_shape}, counted from 0, found {voxel}"
        )
    figure, axes = panels(1, 1, (7, 2.4))
    number = np.ravel_multi_index(voxel, series.image_shape)
    course = np.concatenate([piece.reshape(len(piece), -1)[:, number].copy() for piece in series.pieces()])
    overview.show_course(axes[0, 0], series, course, _events(series))
    axes[0, 0].set(ylabel=series.metadata.get("Units", "power" if series.holds_power(course) else "value"))
    entitle(figure, labelled(title, series.simulated))
    return figure


def _file_figure(series: DopplerSeries, request: Request) -> Figure:
    if series.format == TRACES:
        names = series.metadata["Regions"]
        if request.region is None:
            return overview.traces_figure(series, _events(series))
        choose("region", request.region, *names)
        return _course_figure(series, (names.index(request.region), 0), request.region)
    if request.barcode or request.region is not None:
        raise InputError(
            "has no regions", "--barcode and --region take a map of `analyze`, or a table of traces."
        )
    if request.voxel is not None:
        return _course_figure(series, request.voxel, f"Voxel {request.voxel}")
    if (statistic := _statistic(series)) is not None:
        return _maps_figure(series, statistic, request)
    if stem(series.path or Path()).endswith(("_dseg", "_mask")):
        labels = np.unique(series[0], return_inverse=True)[1].reshape(series.image_shape)
        anatomy = _anatomy(series)
        return regions_figure(
            anatomy if anatomy.any() else labels + 1.0, Outlines(labels), series.pixel_size_mm
        )
    if request.image is not None or len(series) == 1:
        return overview.image_figure(series.select([request.image or 0]), request.view)
    return overview.series_figure(series, known_events(series), request.view)


def _analysis_figure(view: MapView, request: Request) -> Figure:
    if request.voxel is not None:
        return view.voxel_figure(request.voxel, request.run)
    if request.region is not None:
        return view.region_figure(request.region)
    if request.barcode:
        return view.barcode_figure()
    threshold = view.usual_threshold if request.threshold is None else request.threshold
    return view.map_figure(
        threshold, request.limit, request.colours, request.outlines, request.view, request.tiles
    )


def draw(series: DopplerSeries, output: Path, request: Request, dpi: float | None) -> None:
    """A picture; by the output's ending also a film, or a map's view in three dimensions."""
    path = series.path or Path()
    series = series.upright()
    suffix = output.suffix.lower()
    is_of_analysis = path.name.endswith(ENDING) and len(series) == 1 and analysis_folder(path) is not None
    view = MapView(path) if is_of_analysis else None
    statistic = _statistic(series)
    with blame(path):
        if request.tiles and not (view and view.has_tiles and request.outlines):
            raise InputError(
                "--tiles draws outlines on a map of an analysis that had no atlas", "Leave out --tiles."
            )
        if suffix == ".gif":
            if len(series) < 2:
                raise InputError("holds a single image, and a film needs several", "End the output in .png.")
            events = None if statistic else known_events(series)
            save_film(replace(series, events=events), output, dpi or _FILM_DPI, request.view)
        elif suffix == ".html":
            if statistic is None:
                raise InputError(
                    "is no map, and only maps have a view in three dimensions", "End the output in .png."
                )
            anatomy = view.anatomy if view else Image(_anatomy(series), series.pixel_size_mm)
            (shown,) = _shown_maps(series, statistic, replace(request, image=request.image or 0))[0].values()
            html = rendering(anatomy, shown, statistic).to_html()
            write_text(
                output, html.replace("<head>", f'<head><meta name="generator" content="{MADE_BY}">', 1)
            )
        else:
            figure = _file_figure(series, request) if view is None else _analysis_figure(view, request)
            save_figure(figure, output, dpi or PRINT_DPI)
