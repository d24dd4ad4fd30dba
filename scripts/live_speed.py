"""Measure `watch` and the Live page on simulated blocks of 300 frames of 128 x 128: python -m scripts.live_speed

It needs Linux, for a process's memory, and Chromium. The machine should be idle.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

import varsfusi
from varsfusi.io.atomic import partial_folder
from varsfusi.live.journal import read_entries

FRAMES, SHAPE, PERIOD_S = 300, (128, 128), 1.0
BACKLOG_BLOCKS, WARM_BLOCKS, PLAYED_BLOCKS = 80, 10, 24
_PIECES = 10
# The time at which the browser has painted each count of blocks.
_NOTE_PAINTS = """() => {
    window.painted = {};
    const picture = document.querySelector(".newest");
    new MutationObserver(async () => {
        const count = picture.dataset.samples;
        await picture.querySelector("img").decode().catch(() => {});
        requestAnimationFrame(() => setTimeout(() => window.painted[count] ??= Date.now() / 1000));
    }).observe(picture, {attributeFilter: ["data-samples"]});
}"""


@contextmanager
def running(*arguments: object) -> Iterator["subprocess.Popen[str]"]:
    words = [sys.executable, "-m", "varsfusi", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def throughput(block: np.ndarray, root: Path) -> None:
    """On blocks that are all there already, so that no writer sets the pace. They are links to one file."""
    (scan := root / "backlog").mkdir()
    np.save(root / "block.npy", block)
    for number in range(BACKLOG_BLOCKS):
        os.link(root / "block.npy", scan / f"block_{number}.npy")
    output, offset = root / "backlog.nii", 0
    times_s: list[float] = []
    memory_mb: list[float] = []
    with running("watch", scan, "-o", output, "--frame-rate", 500) as process:
        while len(times_s) < BACKLOG_BLOCKS:
            if process.poll() is not None:
                sys.exit(process.communicate()[0])
            for _, _, offset in read_entries(partial_folder(output), offset):  # noqa: B007, B020
                times_s.append(time.monotonic())
                memory_mb.append(resident_mb(process.pid))
            time.sleep(0.01)
        process.kill()
    rate = FRAMES * (BACKLOG_BLOCKS - 1 - WARM_BLOCKS) / (times_s[-1] - times_s[WARM_BLOCKS])
    early_mb, late_mb = (
        np.median(memory_mb[WARM_BLOCKS : 3 * WARM_BLOCKS]),
        np.median(memory_mb[-2 * WARM_BLOCKS :]),
    )
    print(f"Throughput of rt: {rate:.0f} frames a second")
    print(
        f"Memory: {early_mb:.0f} MB over blocks {WARM_BLOCKS + 1} to {3 * WARM_BLOCKS}, "
        f"and {late_mb:.0f} MB over the last {2 * WARM_BLOCKS} of {BACKLOG_BLOCKS}"
    )


def play(block: np.ndarray, scan: Path) -> list[float]:
    """Each file grows throughout its period. Returns when each one's last frame was handed to the system."""
    began, ends_s = time.time(), []
    for number in range(PLAYED_BLOCKS):
        with (scan / f"block_{number}.npy").open("wb", buffering=0) as file:
            np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(block))
            for piece, frames in enumerate(np.split(block, _PIECES), 1):
                time.sleep(max(0, began + PERIOD_S * (number + piece / _PIECES) - time.time()))
                handed_s = time.time()
                file.write(frames.data)
        ends_s.append(handed_s)
    return ends_s


def start_watching(page: Page) -> None:
    page.wait_for_function("window.socket && window.socket.connected && window.did_handshake")
    page.get_by_role("combobox", name="folder or file").click()
    page.get_by_role("option", name="scan").click()
    page.get_by_label("frame rate, Hz").fill("500")
    page.get_by_label("block period, s").fill(str(PERIOD_S))
    page.get_by_role("button", name="Start watching").click()
    page.locator(".live-status").get_by_text("Watching").wait_for(timeout=120_000)


def latency(block: np.ndarray, root: Path) -> None:
    """With events and a clicked region, so that the page draws all that it can."""
    (scan := root / "app" / "scan").mkdir(parents=True)
    (root / "app" / "scan_events.tsv").write_text("onset\tduration\ttrial_type\n3\t3\ta\n13\t3\ta\n")
    with running("app", root / "app", "--no-browser") as process, sync_playwright() as playwright:
        address = next(found[0] for line in process.stdout or () if (found := re.search(r"http://\S+", line)))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(address.replace("/?", "/live?"))
        start_watching(page)
        page.evaluate(_NOTE_PAINTS)
        with ThreadPoolExecutor(1) as pool:
            playing = pool.submit(play, block, scan)
            page.locator(".newest").click()
            ends_s = playing.result()
        page.wait_for_function(f"window.painted[{PLAYED_BLOCKS}]")
        painted = {int(count): at_s for count, at_s in page.evaluate("window.painted").items()}
        page.get_by_role("button", name="Stop and save").click()
        page.get_by_role("button", name="Start watching").wait_for(timeout=120_000)
    first, *later = [
        min(at_s for count, at_s in painted.items() if count > number) - end_s
        for number, end_s in enumerate(ends_s)
    ]
    print(
        f"From a block's end to the painted page, at {FRAMES / PERIOD_S:.0f} frames a second: first block "
        f"{first:.2f} s; the other {len(later)}: median {np.median(later):.2f} s, at most {max(later):.2f} s"
    )


def main() -> None:
    block = varsfusi.simulate_recording(shape=SHAPE, block_frames=FRAMES, blocks=1)[0]
    with tempfile.TemporaryDirectory() as root:
        throughput(block, Path(root))
        latency(block, Path(root))


if __name__ == "__main__":
    main()
