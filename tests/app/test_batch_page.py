import numpy as np
from playwright.sync_api import expect
from test_app import CONNECTED, app, browser, page, shoot  # noqa: F401

from varsfusi.io.bids import find_runs


def test_from_a_folder_of_recordings_to_their_page(app, page, blocks):  # noqa: F811
    for name in ("a", "b"):
        np.save(app.folder / f"{name}.npy", blocks)
    (app.folder / "rig.yaml").write_text("frame_rate: 500\npixel_size: 0.1\n")
    page.goto(f"{app.base}/batch")
    page.wait_for_function(CONNECTED)
    page.get_by_role("button", name="Start a table").click()
    expect(page.locator(".sessions")).to_contain_text("the row has no subject and task")
    table = app.folder / "sessions.csv"
    assert table.read_text().splitlines()[1:] == ["a.npy,,,,,", "b.npy,,,,,"]

    table.write_text("path,subject,task\n../a.npy,01,vis\n")
    page.get_by_role("button", name="Run the sessions").click()
    expect(page.locator(".error")).to_contain_text("leads outside the app's folder")

    table.write_text("path,subject,task,method\na.npy,01,vis,svd\n<b>.npy,02,vis,svd\n")
    page.get_by_role("button", name="Run the sessions").click()
    expect(page.locator(".error")).to_contain_text("the block period must be given for 1 session")
    expect(page.locator(".sessions")).to_contain_text("It needs the block period.")
    shoot(page, "batch_untimed")
    page.get_by_label("block period, s").fill("1")
    expect(page.get_by_text("--block-period 1")).to_be_visible()
    page.get_by_role("button", name="Run the sessions").click()
    expect(page.locator(".job .status")).to_have_text("failed")
    expect(page.locator(".summary")).to_have_text("2 sessions: 1 done, 1 failed.")
    expect(page.locator(".sessions")).to_contain_text("<b>.npy")
    expect(page.get_by_text("The rig's settings are in").first).to_be_visible()
    shoot(page, "batch")
    assert [run.name for run in find_runs(app.folder / "study")] == ["sub-01_task-vis_pwd.nii.gz"]
    with page.expect_popup() as opened:
        page.get_by_text("Open the mean images and warnings").click()
    expect(opened.value.get_by_alt_text("The mean image")).to_be_visible()
