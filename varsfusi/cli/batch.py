import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import varsfusi
from varsfusi import limits
from varsfusi.cli import options
from varsfusi.cli.reading import pixel_size_mm
from varsfusi.cli.reconstruct import reconstruct
from varsfusi.errors import InputError

_FLAGS = {
    name: parameter.replace(kind=parameter.KEYWORD_ONLY)
    for name, parameter in inspect.signature(reconstruct).parameters.items()
    if name not in ("source", "output")
}
_PARSERS: dict[str, Callable[[str], Any]] = {"pixel_size": pixel_size_mm, "clutter_rank": options.rank}


def _with_flags_of_reconstruct(command: Callable[..., None]) -> Callable[..., None]:
    *own, _flags = inspect.signature(command).parameters.values()
    command.__signature__ = inspect.Signature([*own, *_FLAGS.values()])  # type: ignore[attr-defined]
    command.__annotations__ |= {name: parameter.annotation for name, parameter in _FLAGS.items()}
    return command


def _settings(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were typed, as the library's keywords."""
    from varsfusi.reconstruction.sessions.columns import COLUMNS

    keywords = {setting.name: keyword for keyword, setting in COLUMNS.items()}
    return {
        keywords.get(name, name): _PARSERS[name](value) if name in _PARSERS else value
        for name, value in flags.items()
        if value != _FLAGS[name].default
    }


def _request(texts: list[str]) -> dict[str, str | int]:
    request: dict[str, str | int] = {}
    for text in texts:
        name, _, value = text.partition("=")
        if not name or not value:
            raise InputError(f"expected NAME=VALUE for --slurm-option, found {text!r}")
        request[name] = int(value) if value.isdecimal() else value
    return request


@_with_flags_of_reconstruct
def batch(
    sessions: Annotated[
        Path,
        Argument(metavar="TABLE", help="CSV or xlsx: path, subject, task, and any flag below as a column."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The study's folder.")],
    jobs: Annotated[
        int | None,
        Option(
            min=limits.JOBS.low,
            max=limits.JOBS.high,
            metavar="N",
            help="Sessions at a time. By default one, and on a cluster all.",
        ),
    ] = None,
    slurm: Annotated[bool, Option("--slurm", help="Submit each session to the cluster, and wait.")] = False,
    slurm_option: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE", help="For sbatch, such as partition=gpu or time=240. It implies --slurm."
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Reconstruct every session of a table into a study. Run again, it makes only what is missing or changed.

    The flags of reconstruct hold for the rows that leave them open.
    """
    request = _request(slurm_option or []) or slurm
    result = varsfusi.batch(sessions, output, jobs=jobs, slurm=request, **_settings(flags))
    options.name_report(result.report.parent, result.problems)
