"""The flags that say how to read a file. A command takes a group of them as one parameter."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from varsfusi.flags import numbers

if TYPE_CHECKING:
    from varsfusi.io.recording import Recording
    from varsfusi.series.doppler_series import DopplerSeries

FrameRate = Annotated[float | None, Option(metavar="HZ", help="Rate of the compounded IQ frames.")]
PixelSize = Annotated[str | None, Option(metavar="MM", help="One size, or one per axis: z,x or z,y,x.")]
ImagePeriod = Annotated[float | None, Option(metavar="S", help="From one image of a series to the next.")]


def pixel_size_mm(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--pixel-size")


@dataclass(frozen=True)
class _FileFlags:
    pixel_size: PixelSize = None
    variable: Annotated[
        str | None, Option(metavar="NAME", help="The array to read, if there are several.")
    ] = None
    axes: Annotated[
        str | None,
        Option(
            metavar="LETTERS",
            help="The axes as stored, such as zxt: b block, t time, z depth, y elevation, x lateral.",
        ),
    ] = None


@dataclass(frozen=True)
class SeriesFlags(_FileFlags):
    image_period: ImagePeriod = None

    def series(self, path: Path) -> "DopplerSeries":
        from varsfusi.series.opening import open_series

        size = pixel_size_mm(self.pixel_size)
        return open_series(
            path, variable=self.variable, axes=self.axes, image_period_s=self.image_period, pixel_size_mm=size
        )

    def all_series(self, sources: Sequence[Path]) -> "list[DopplerSeries]":
        """Open the series in these files, and in these folders of files."""
        from varsfusi.series.opening import series_paths

        return [self.series(path) for source in sources for path in series_paths(source)]


@dataclass(frozen=True)
class IqFlags(_FileFlags):
    frame_rate: FrameRate = None
    block_period: Annotated[
        float | None, Option(metavar="S", help="From one block's start to the next, gap included.")
    ] = None
    block_frames: Annotated[
        int | None, Option(metavar="T", help="Frames per block, if the file does not say.")
    ] = None
    width: Annotated[int | None, Option(metavar="NX", help="Lateral pixels of headerless raw blocks.")] = None

    @property
    def _layout(self) -> dict[str, Any]:
        return {
            "variable": self.variable,
            "axes": self.axes,
            "block_frames": self.block_frames,
            "width": self.width,
        }

    @property
    def _known(self) -> dict[str, Any]:
        size = pixel_size_mm(self.pixel_size)
        return {"frame_rate_hz": self.frame_rate, "pixel_size_mm": size, "block_period_s": self.block_period}

    def keywords(self) -> dict[str, Any]:
        """The flags as `open_recording` takes them."""
        return self._layout | self._known

    def recording(self, path: Path, skip_bad_blocks: bool = False) -> "Recording":
        from varsfusi.io.open import open_recording

        return open_recording(path, **self.keywords(), skip_bad_blocks=skip_bad_blocks)

    def recordings(self, root: Path, skip_bad_blocks: bool) -> "list[Recording]":
        from varsfusi.io.axes import ReadOptions
        from varsfusi.io.open import open_recordings

        return open_recordings(root, ReadOptions(**self._layout), skip_bad_blocks, **self._known)


@dataclass(frozen=True)
class AnyFlags(SeriesFlags, IqFlags):
    def anything(self, path: Path) -> "Sequence[Recording | DopplerSeries]":
        from varsfusi.io.axes import ReadOptions
        from varsfusi.series.opening import open_any

        return open_any(path, ReadOptions(**self._layout), self.image_period, **self._known)


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of the keywords `reading` and `filtering` as flags, and hand on each group as one."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if name not in ("reading", "filtering"):
            parameters.append(parameter)
            continue
        groups[name] = parameter.annotation
        parameters += [
            inspect.Parameter(item.name, parameter.KEYWORD_ONLY, default=item.default, annotation=item.type)
            for item in fields(parameter.annotation)
        ]

    @wraps(command)
    def expanded(**arguments: Any) -> None:
        for name, group in groups.items():
            # A program that calls the command may leave flags out.
            given = {item.name: arguments.pop(item.name) for item in fields(group) if item.name in arguments}
            arguments[name] = group(**given)
        command(**arguments)

    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
