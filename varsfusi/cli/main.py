"""The `varsfusi` command."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from varsfusi import __version__
from varsfusi.cli import bmi, experiments
from varsfusi.cli.app import IN_THE_APP, app
from varsfusi.cli.collector import spare_full_passes
from varsfusi.cli.export import export
from varsfusi.cli.prepare import prepare
from varsfusi.cli.simulate import simulate
from varsfusi.errors import InputError, out_of_memory
from varsfusi.reporting.console import showing_progress

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
COMMANDS = (app, *IN_THE_APP)
for command in (*COMMANDS, simulate, prepare, export):
    cli.command()(command)
for experiment in (experiments.train, experiments.finetune, experiments.evaluate, experiments.benchmark):
    cli.command(
        context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
        epilog=experiments.groups_help(experiment.__name__),
    )(experiment)
closed_loop = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Decode directions in a closed loop."
)
closed_loop.command()(bmi.serve)
closed_loop.command()(bmi.replay)
cli.add_typer(closed_loop, name="bmi")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"varsfusi {__version__}")
        raise typer.Exit


@cli.callback()
def _root(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Power Doppler images from few IQ frames, and brain signals from those images."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake ends in one message on standard error and status 1."""
    spare_full_passes()
    os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")  # huge pages for torch's large tensors
    for stream in (sys.stdout, sys.stderr):  # a console may lack the characters of a file's name
        getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), showing_progress():
            warnings.showwarning = _show_warning
            cli(arguments, prog_name="varsfusi")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        if error.filename is None:
            raise
        sys.exit(f"Error: {error.filename}: {error.strerror}. Check the path and its permissions.")
    except Exception as error:
        if (explained := out_of_memory(error)) is None:
            raise
        sys.exit(f"Error: {explained}")
