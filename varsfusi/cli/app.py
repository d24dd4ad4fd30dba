from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from varsfusi.errors import import_extra


def app(
    context: Context,
    folder: Annotated[Path, Argument(help="The app reads and writes only here.")] = Path(),
    port: Annotated[int, Option(min=0, max=65535, metavar="N", help="0 takes a free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Use varsfusi in a browser. Ctrl-C stops it."""
    import_extra("nicegui", "app")
    from varsfusi.app.server import serve

    serve(folder, port, not no_browser, context.find_root().command.commands)  # type: ignore[attr-defined]
