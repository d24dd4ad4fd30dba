from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli.analyze import analyze
from varsfusi.cli.batch import batch
from varsfusi.cli.check import check
from varsfusi.cli.connectivity import connectivity
from varsfusi.cli.decode import decode
from varsfusi.cli.info import info
from varsfusi.cli.motion import motion
from varsfusi.cli.networks import networks
from varsfusi.cli.place import place
from varsfusi.cli.plot import plot
from varsfusi.cli.reconstruct import reconstruct
from varsfusi.cli.register import register
from varsfusi.cli.watch import watch
from varsfusi.errors import import_extra

_OF_IQ = (info, check, reconstruct, batch, watch)
IN_THE_APP = (*_OF_IQ, place, motion, decode, analyze, connectivity, networks, register, plot)
"""The commands whose flags the app's forms are read from."""


def app(
    folder: Annotated[Path, Argument(help="The app reads and writes only here.")] = Path(),
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Use varsfusi in a browser. Ctrl-C stops it."""
    import_extra("nicegui", "app")
    from varsfusi.app.server import serve

    serve(folder, port, not no_browser, IN_THE_APP)
