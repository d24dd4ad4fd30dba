"""What the Live page draws. Pictures are bare pixels and charts are the browser's, since a figure takes too long."""

import threading
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex
from PIL import Image

from varsfusi.analysis.design import with_durations
from varsfusi.app.widgets import png_source
from varsfusi.live.following import REGION_RADIUS, SHOWN_SAMPLES, Facts, Follower
from varsfusi.reporting.images import colour_image, mosaic, suitable_range_db, voxel_of
from varsfusi.reporting.maps import contrast

T_THRESHOLD = 3.1
T_LIMIT = 10.0
_RISE = "autumn"
_FALL = "winter"
_MOST_SHADED = 100


class View(NamedTuple):
    image: str
    """As a source of a picture."""
    aspect: float
    """Its width over its height."""
    caption: str
    mark: str
    """SVG, around the region."""
    activation: str | None
    motion: dict[str, Any]
    """Options of a chart."""
    course: dict[str, Any] | None
    samples: int
    facts: Facts
    has_times: bool


def scale_gradient(is_rise: bool) -> str:
    """CSS for half of the map's colour bar, from left to right."""
    colours = colormaps[_RISE](np.array([0.0, 1.0])) if is_rise else colormaps[_FALL](np.array([1.0, 0.0]))
    return f"background: linear-gradient(to right, {', '.join(map(to_hex, colours))})"


def _picture(colours: np.ndarray) -> str:
    Image.fromarray(colours).save(png := BytesIO(), "png", compress_level=1)
    return png_source(png.getvalue())


def _map_colours(anatomy: np.ndarray, t: np.ndarray) -> np.ndarray:
    colours = colormaps["gray"](0.8 * contrast(anatomy), bytes=True)
    strength = (np.abs(t) - T_THRESHOLD) / (T_LIMIT - T_THRESHOLD)
    for name, is_shown in ((_RISE, t >= T_THRESHOLD), (_FALL, t <= -T_THRESHOLD)):
        colours[is_shown] = colormaps[name](strength[is_shown].clip(0, 1), bytes=True)
    return colours[..., :3]


def _chart(
    title: str, positions: np.ndarray, values: np.ndarray, has_times: bool, events: pd.DataFrame | None
) -> dict[str, Any]:
    start, end = float(np.floor(positions[0])), float(np.ceil(positions[-1]))
    shaded = []
    if events is not None and has_times:
        spans = zip(events["onset"], events["onset"] + events["duration"], strict=True)
        shaded = [
            [{"xAxis": max(on, start)}, {"xAxis": min(off, end)}]
            for on, off in spans
            if off > start and on < end
        ]
    points = [
        [round(at, 3), float(f"{value:.4g}")] for at, value in zip(positions.tolist(), values, strict=True)
    ]
    line = {
        "type": "line",
        "symbolSize": 2,
        "color": "#1f4e79",
        "data": [point for point in points if np.isfinite(point[1])],
        "markArea": {"silent": True, "itemStyle": {"color": "#fde68a80"}, "data": shaded[-_MOST_SHADED:]},
    }
    across = "time, s" if has_times else "number"
    return {
        "animation": False,
        "title": {"text": title, "left": 0, "top": 0, "textStyle": {"fontSize": 13, "fontWeight": "normal"}},
        "grid": {"left": 48, "right": 16, "top": 32, "bottom": 40},
        "xAxis": {
            "type": "value",
            "min": start,
            "max": end,
            "name": across,
            "nameLocation": "middle",
            "nameGap": 24,
            "axisLine": {"onZero": False},
        },
        "yAxis": {"type": "value", "splitNumber": 3},
        "series": [line],
    }


def rehearsed_chart() -> dict[str, Any]:
    """The motion's chart without values, to show while the first block is waited for.

    The first drawing of each kind is slow, here and in the browser, so a picture is made too.
    """
    blank = np.ones((2, 2))
    _picture(colour_image(blank, 1.0, suitable_range_db(blank)))
    return _chart("Tissue motion within an image", np.arange(2.0), np.full(2, np.nan), True, None)


class Monitor:
    """One scan, for every tab that shows it. Its methods may be called from any thread."""

    def __init__(self, output: Path, events: pd.DataFrame | None) -> None:
        self._events = None if events is None else with_durations(events)
        self._follower = Follower(output, events)
        self._lock = threading.Lock()
        self.conditions = [] if self._follower.activation is None else self._follower.activation.conditions
        self.condition = next(iter(self.conditions), None)
        self._pixel: tuple[int, int] | None = None
        self._scale: tuple[float, float] | None = None
        self._view: View | None = None

    def _activation(self, image: np.ndarray) -> str | None:
        activation = self._follower.activation
        if activation is None or self.condition is None or (t := activation.t_values(self.condition)) is None:
            return None
        return _picture(_map_colours(image, mosaic(t, 0)))

    def _mark(self, image_width: int) -> str:
        if self._pixel is None or self._follower.region is None:
            return ""
        top, left = (at - REGION_RADIUS for at in self._pixel)
        side = 2 * REGION_RADIUS + 1
        square = f'<rect class="mark" x="{left}" y="{top}" width="{side}" height="{side}" fill="none"'
        strokes = (("black", image_width / 90), ("white", image_width / 200))
        return "".join(
            f'{square} stroke="{colour}" stroke-width="{width:.3f}"/>' for colour, width in strokes
        )

    def _draw(self) -> None:
        follower = self._follower
        facts = self._follower.facts
        if follower.newest_image is None:
            return
        image = mosaic(follower.newest_image, 0)
        shown = follower.samples[-SHOWN_SAMPLES:]
        if self._scale is None and image.any():  # it stays, so that a change of brightness is one of power
            self._scale = (float(image.max()), suitable_range_db(image))
        peak, range_db = self._scale or (1.0, 40.0)
        size_mm = facts.pixel_size_mm or (1.0,)
        has_times = shown[-1].times_s is not None
        positions = np.array([sample.position for sample in shown])
        course = follower.region_course()
        motion = np.array([sample.motion for sample in shown])
        what = "Last image" if follower.is_final else "Newest image"
        when = f", at {positions[-1]:.1f} s" if has_times else ""
        self._view = View(
            image=_picture(colour_image(image, peak, range_db)),
            aspect=image.shape[1] * size_mm[-1] / (image.shape[0] * size_mm[0]),
            caption=f"{what}{when}, over {range_db:g} dB{' (simulated)' if facts.simulated else ''}",
            mark=self._mark(image.shape[1]),
            activation=self._activation(image),
            motion=_chart(
                f"Tissue motion within an image, {facts.motion_unit}",
                positions,
                motion,
                has_times,
                self._events,
            ),
            course=None
            if course is None
            else _chart("Region's power, % from its median", positions, course, has_times, self._events),
            samples=len(follower.samples),
            facts=facts,
            has_times=has_times,
        )

    def view(self, is_written: bool) -> View | None:
        """The same object for as long as nothing changes. `is_written` says that the watch has ended well."""
        with self._lock:
            if is_written and not self._follower.is_final:
                self._follower.finish()
                self._draw()
            elif self._follower.update():
                self._draw()
            return self._view

    def choose_pixel(self, row: float, column: float) -> None:
        with self._lock:
            if (image := self._follower.newest_image) is None:
                return
            height, width = mosaic(image).shape
            pixel = (int(np.clip(row, 0, height - 1)), int(np.clip(column, 0, width - 1)))
            if (voxel := voxel_of(pixel, image.shape)) is not None:
                self._pixel = pixel
                self._follower.choose_region(voxel)
                self._draw()

    def choose_condition(self, condition: str) -> None:
        with self._lock:
            self.condition = condition
            self._draw()
