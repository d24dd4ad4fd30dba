"""The Live page in Chromium, against a writer that plays a simulated recording in real time."""

import base64
import io
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from test_app import CONNECTED, app, browser, choose, go, is_on_screen, page, shoot  # noqa: F401

import varsfusi
from varsfusi.app.folder import Folder
from varsfusi.app.live import require_block_period
from varsfusi.app.state import State
from varsfusi.errors import InputError

PERIOD_S = 0.25


def play(blocks, folder, first):
    """Each block's file grows for as long as its frames take."""
    for number, block in enumerate(blocks, first):
        np.save(content := io.BytesIO(), block)
        with (folder / f"block_{number}.npy").open("wb", buffering=0) as file:
            for piece in np.array_split(np.frombuffer(content.getvalue(), np.uint8), 5):
                time.sleep(PERIOD_S / 5)
                file.write(piece)


def test_a_scan_is_followed_through_a_reload_and_saved(app, page):  # noqa: F811
    (scan := app.folder / "scan").mkdir()
    (app.folder / "other").mkdir()
    (app.folder / "trials.csv").write_text("onset,duration,trial_type\n1,2,<b>light</b>\n")
    iq = np.stack(list(varsfusi.simulate_recording(shape=(32, 40), block_frames=64, blocks=1, seed=2)) * 24)
    rng = np.random.default_rng(0)
    iq *= 1 + 0.002 * rng.normal(size=(24, 1, 32, 40)).astype(np.float32)
    iq[:, :, 8:16, 24:32] *= (
        1 + 0.1 * np.interp(np.arange(24), [5, 13, 15, 23], [0, 1, 1, 0])[:, None, None, None]
    )
    go(page, "Live")
    choose(page, "folder or file that the scanner writes", "scan")
    choose(page, "events", "trials.csv")
    page.get_by_label("frame rate, Hz").fill("500")
    page.get_by_role("button", name="Start watching").click()
    expect(page.locator(".error")).to_contain_text('Type it under "block period, s"')
    shoot(page, "live_start")
    page.get_by_label("frame rate, Hz").fill("")
    for name in ("other", "scan"):
        choose(page, "folder or file that the scanner writes", name)
    expect(page.get_by_label("frame rate, Hz")).to_have_value("500")  # what is known of it is shown, and used
    page.get_by_label("block period, s").fill(str(PERIOD_S))
    page.get_by_role("button", name="Start watching").click()
    expect(page.locator(".live-status")).to_contain_text("Watching scan")
    expect(page.locator(".motion canvas")).to_be_visible()  # drawn before the first block needs it
    expect(page.locator(".job")).to_contain_text("“Stop and save” ends it")
    shoot(page, "live_waiting")

    newest = page.locator(".newest")
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(play, iq, scan, 1)
        box = (newest.wait_for(), newest.bounding_box())[1]
        newest.click(position={"x": box["width"] * 28 / 40, "y": box["height"] * 12 / 32})
        expect(page.locator(".course canvas")).to_be_visible()
        page.reload()
        page.wait_for_function(CONNECTED)
        playing.result()
    expect(newest).to_have_attribute("data-samples", "24")
    expect(newest.locator(".mark").first).to_be_attached()
    expect(page.get_by_text("Provisional activation map")).to_be_visible()
    expect(page.get_by_text("<b>light</b>")).to_be_visible()
    assert all(is_on_screen(page.locator(name)) for name in (".activation", ".course", ".motion"))
    shoot(page, "live")
    source = page.locator(".activation img").get_attribute("src")
    colours = np.array(Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))), int)
    is_warm = colours[..., 0] > colours[..., 2]
    assert is_warm[8:16, 24:32].mean() > 0.9
    assert is_warm[20:].mean() < 0.5

    page.get_by_role("button", name="Stop and save").click()
    expect(page.locator(".caption")).to_contain_text("Last image")
    expect(page.locator(".job .status")).to_have_text("done")
    shoot(page, "live_done")
    assert "--" not in page.locator(".live-warning").inner_text()
    expected = varsfusi.reconstruct(iq, frame_rate_hz=500)
    np.testing.assert_allclose(
        varsfusi.open_series(app.folder / "results/scan_pwd.nii.gz").read(), expected.read(), rtol=1e-3
    )


def test_the_block_period_is_asked_for_unless_files_or_the_rig_may_state_it(tmp_path, blocks):
    state, scan = State(Folder(tmp_path), {}), tmp_path / "scan"
    scan.mkdir()
    require_block_period(state, "scan", has_trials=False)
    np.save(scan / "1.npy", blocks[0])
    with pytest.raises(InputError, match="the images would get wrong times"):
        require_block_period(state, "scan", has_trials=False)
    (scan / "1.npy").unlink()
    (tmp_path / "rig.yaml").write_text("block_period: 1\n")
    require_block_period(state, "scan", has_trials=True)
    require_block_period(state, "to_come.bin", has_trials=True)
