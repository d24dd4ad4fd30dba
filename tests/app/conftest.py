"""One app and one browser serve all files. Each file finds the app as new, in an empty folder."""

import re
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright

FORGETFUL_COMMAND = """
import signal
from varsfusi.cli.main import main

def forget(*_):
    from nicegui import app
    state = app.state.varsfusi
    state.cancel_all()
    state.__init__(state.folder, state.commands)
    print("Forgotten", flush=True)

signal.signal(signal.SIGUSR1, forget)
main()
"""


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("app") / "folder"
    folder.mkdir()
    (folder.parent / "report.html").write_text("outside")
    words = [sys.executable, "-c", FORGETFUL_COMMAND, "app", folder, "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            address = next(match[0] for line in process.stdout if (match := re.search(r"http://\S+", line)))
            yield SimpleNamespace(
                process=process, folder=folder, address=address, base=address.split("/?")[0]
            )
        finally:
            process.terminate()
        assert "Traceback" not in (printed := process.stdout.read()), printed


@pytest.fixture(scope="module")
def app(server):
    yield server
    server.process.send_signal(signal.SIGUSR1)
    printed = ""
    for line in server.process.stdout:
        printed += line
        if line == "Forgotten\n":
            break
    shutil.rmtree(server.folder)
    server.folder.mkdir()
    assert "Traceback" not in printed, printed


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--enable-unsafe-swiftshader"])


@pytest.fixture
def page(app, browser):
    context = browser.new_context(viewport={"width": 1366, "height": 800})
    context.set_default_timeout(60_000)
    elsewhere = []
    context.route(
        lambda url: not url.startswith(app.base),
        lambda route: (elsewhere.append(route.request.url), route.abort()),
    )
    tab = context.new_page()
    tab.goto(app.address)
    yield tab
    context.close()
    assert not elsewhere  # it works offline
