"""Start the app on the loopback address."""

import os
import secrets
import socket
import threading
import time
import webbrowser
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from nicegui import app, binding, ui
from starlette.responses import FileResponse, PlainTextResponse, Response

from varsfusi.app import (
    analysing,
    batching,
    checking,
    exploring,
    live,
    opening,
    reconstructing,
    registering,
    tuning,
)
from varsfusi.app.folder import Folder
from varsfusi.app.forms import flags_of
from varsfusi.app.frame import PAGES
from varsfusi.app.guard import Guard
from varsfusi.app.state import State
from varsfusi.app.warning_log import route_warnings
from varsfusi.errors import InputError
from varsfusi.reporting.page import FIGURE_FILES

_HOST = "127.0.0.1"


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server((_HOST, wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"cannot listen at port {wanted} ({error.strerror})", "Choose another --port."
        ) from error


def _add_page(address: str, build: Callable[[State], None], state: State) -> None:
    @ui.page(address, response_timeout=30)
    def _() -> None:
        build(state)


def serve(folder: Path, port: int, open_browser: bool, commands: Iterable[Callable[..., None]]) -> None:
    """Until Ctrl-C. Jobs that still run then are stopped; the same command resumes them."""
    flags = {command.__name__: flags_of(command) for command in commands}
    state = State(Folder(folder), flags)
    port = _free_port(port)
    token = secrets.token_urlsafe(24)
    modules = (opening, checking, reconstructing, batching, live, tuning, analysing, registering, exploring)
    for address, module in zip(PAGES.values(), modules, strict=True):
        _add_page(address, module.page, state)

    @app.get("/report")
    @app.get("/files/{path:path}")
    def report(path: str) -> Response:
        with suppress(InputError):
            file = state.folder.path(path)
            if file.is_file() and any(map(file.match, ("report.html", *FIGURE_FILES))):
                # The sandbox keeps a page from the folder from acting as the app.
                return FileResponse(
                    file, headers={"content-security-policy": "sandbox allow-scripts allow-downloads"}
                )
        return PlainTextResponse("There is no such report in the app's folder.", 404)

    def announce() -> None:
        while True:  # start-up handlers run before the server listens
            with suppress(OSError), socket.create_connection((_HOST, port)):
                break
            time.sleep(0.05)
        address = f"http://{_HOST}:{port}/?token={token}"
        print(f"The app is at {address}", flush=True)
        if open_browser:
            webbrowser.open(address)

    os.environ.pop("PYTEST_CURRENT_TEST", None)  # if it is inherited, NiceGUI takes itself to be under test
    binding.MAX_PROPAGATION_TIME = 5  # s; its warning is noise while a job keeps the machine busy
    app.state.varsfusi = state  # for widgets that are not handed it
    route_warnings()
    app.add_middleware(Guard, token=token, port=port)
    threading.Thread(target=announce, daemon=True).start()
    app.on_shutdown(state.cancel_all)
    with suppress(KeyboardInterrupt):
        ui.run(
            host=_HOST,
            port=port,
            title="varsfusi",
            reload=False,
            show=False,
            show_welcome_message=False,
            reconnect_timeout=30,
        )
