"""Steps in the browser. VARSFUSI_SCREENSHOTS names a folder to keep screenshots in."""

import os
import re
from pathlib import Path

from playwright.sync_api import expect

CONNECTED = "window.socket && window.socket.connected && window.did_handshake"
_LONGEST_JOB_MS = 240_000  # on a machine that is busy with other work
expect.set_options(timeout=60_000)


def shoot(page, name):
    if folder := os.environ.get("VARSFUSI_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))


def go(page, name):
    with page.expect_navigation():
        page.get_by_role("link", name=name, exact=True).click()
    page.wait_for_function(CONNECTED)


def follow(page, button):
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).first.click()
    page.wait_for_function(CONNECTED)


def offered(page, label):
    page.get_by_role("combobox", name=label).first.click()
    expect(page.get_by_role("option").first).to_be_visible()
    names = page.get_by_role("option").all_inner_texts()
    page.keyboard.press("Escape")
    return names


def choose(page, label, name):
    page.get_by_role("combobox", name=label).first.click()
    page.get_by_role("option", name=re.compile(rf"^{re.escape(name).replace('/', '.')}( \(|$)")).click()


def command_of(page, panel):
    page.keyboard.press("Escape")
    expect(page.locator(".q-menu")).to_have_count(0)
    page.locator(f".{panel}").get_by_role("button", name="command").click()
    return page.locator(".q-menu .command")


def is_on_screen(locator):
    box = locator.bounding_box()
    return box["y"] + box["height"] <= 800 and box["x"] + box["width"] <= 1366


def run_job(page, button, outcome="done"):
    jobs = page.locator(".job")
    count = jobs.count()
    page.get_by_role("button", name=button, exact=True).click()
    expect(jobs).to_have_count(count + 1)
    if outcome:
        expect(jobs.first.locator(".status")).not_to_have_text("running", timeout=_LONGEST_JOB_MS)
        assert jobs.first.locator(".status").inner_text() == outcome, jobs.first.inner_text()
    return jobs.first


def typed_command(job):
    job.get_by_text("Command and log").click()
    expect(job.locator(".typed")).to_be_visible()
    return job.locator(".typed").inner_text()
