import numpy as np
from browsing import choose, follow, go, is_on_screen, run_job, shoot
from playwright.sync_api import expect

import varsfusi


def test_the_verdict_leads_to_the_reconstruction_that_it_names(app, page):
    iq = np.stack(list(varsfusi.simulate_recording(shape=(24, 24), block_frames=32, blocks=2, seed=3)))
    np.save(app.folder / "iq.npy", iq)
    go(page, "Check")
    with page.expect_navigation():
        choose(page, "recording", "iq.npy")
    page.get_by_role("button", name="Check the model").click()
    expect(page.locator(".error")).to_contain_text("frame rate")
    page.get_by_label("frame rate, Hz").fill("500")
    page.get_by_label("clutter rank").fill("75%")
    expect(page.locator(".assumed")).to_be_visible()
    page.wait_for_timeout(700)  # the rate's field waits for the typing to end
    run_job(page, "Check the model")
    expect(page.locator(".verdict")).to_contain_text("Keep to SVD")
    shoot(page, "check")
    assert is_on_screen(page.get_by_alt_text("sensitivity by frames"))
    follow(page, "Reconstruct, with “Run the reference”")
    page.get_by_text("More settings, and the commands").click()
    expect(page.get_by_label("reference's clutter rank")).to_have_value("24")
