import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import varsfusi
from varsfusi.data.contents import SeenBlocks, content_of
from varsfusi.data.sources import Source
from varsfusi.doppler.psnr import psnr
from varsfusi.evaluation.checking import judging, measuring
from varsfusi.evaluation.checking.check_page import check_page
from varsfusi.evaluation.checking.excerpt import in_pieces, piece_frames, take_excerpt
from varsfusi.evaluation.checking.measuring import Case, Frames
from varsfusi.evaluation.checking.next_steps import NextSteps, typed
from varsfusi.evaluation.checking.soundness import why_not_judged
from varsfusi.evaluation.methods import Method
from varsfusi.io.atomic import file_digest
from varsfusi.models.weights import BUNDLED

RT = Case("rt", 32, 1)


@pytest.fixture(scope="module")
def iq():
    return np.stack(list(varsfusi.simulate_recording(shape=(32, 32), block_frames=64, blocks=5, seed=3)))


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


def test_the_verdict_comes_first_and_its_command_makes_the_images_that_were_scored(
    iq, cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.save("my iq.npy", iq)
    said = cli(
        "check", "my iq.npy", "-o", "out", "--frame-rate", 500, "--clutter-rank", 5, "--motion-compensation"
    )
    assert "Use it" in said
    assert "--block-period" in said
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("Use it") < page.index("varsfusi reconstruct") < page.index("<img")
    assert "svd_tuned" not in page
    assert "No clutter filter was named" not in page
    assert "neural network rt (after Tolooshams et al.), from 32 frames in a row" in page
    assert file_digest(BUNDLED["rt"])[:12] in page
    table = pd.read_csv("out/check.csv").set_index(["method", "frames", "stride"])
    assert {"rt", "rt-denoised", "vars", "svd_tuned"} < set(table.index.levels[0])
    assert list(table.loc["rt"].index) == [(8, 1), (8, 8), (16, 1), (16, 4), (32, 1), (32, 2)]
    assert table.loc[("rt", 8, 1), "sensitivity_kept"] < table.loc[RT, "sensitivity_kept"] < 1

    cli(*shlex.split(next(line for line in said.splitlines() if line.startswith("varsfusi ")))[1:])
    images = varsfusi.open_series("images.nii.gz")
    scored = json.loads((tmp_path / "out/verdict.json").read_text())["blocks"]
    reference = varsfusi.ClutterFilter(5, motion_compensation=True).power
    expected = np.mean([psnr(reference(iq[block]), images[2 * block]) for block in scored])
    assert table.loc[RT, "psnr"] == pytest.approx(expected, abs=0.01)
    assert "--overwrite" in cli("check", "my iq.npy", "-o", "out", "--frame-rate", 500, fails=True)


def test_a_filter_that_the_model_does_not_match_asks_for_fine_tuning_against_it(
    iq, tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    np.save("iq.npy", iq[:, :32, 8:, 8:])
    found = varsfusi.check(
        "iq.npy", frame_rate_hz=500, block_period_s=1, filter=varsfusi.ClutterFilter("60%")
    )
    assert found.verdict == "finetune"
    finetune, again = found.commands
    assert "data.clutter_rank='60%'" in finetune
    assert again[-2:] == ["--clutter-rank", "60%"]
    cli(*finetune, "trainer.max_steps=2", "scale=smoke", "report=false")
    seen = SeenBlocks.by_weights([varsfusi.load_reconstructor("tuned").provenance])
    excerpt = take_excerpt(varsfusi.open_recording("iq.npy"), 32, varsfusi.ClutterFilter(), seen)
    assert excerpt.was_learnt_from
    assert min(excerpt.places) >= 2


class Mean(varsfusi.Reconstructor):
    """The mean power of its frames, to the power `exponent`."""

    def __init__(self, exponent):
        super().__init__()
        self.exponent = exponent

    def power(self, window):
        return window.iq.abs().square().mean(1) ** self.exponent


@pytest.mark.quick("evaluation.checking")
def test_sensitivity_and_gain_follow_their_closed_forms():
    """Of independent frames, a quarter has half of the d'. A square root halves the gain, and leaves d'."""
    recording = varsfusi.Recording.from_array(noise(8, 64, 48, 48), frame_rate_hz=500)
    source = Source(recording, range(8), "", 0, 0)
    methods = [Method("plain", Mean(1)), Method("root", Mean(0.5))]
    table = measuring.measure(
        methods, measuring.cases_of(methods, [Frames(16, 1)], None), source, source
    ).table
    assert list(table["gain_3px"]) == pytest.approx([1, 1, 0.5], abs=0.08)
    assert list(table["sensitivity_kept"]) == pytest.approx([1, 0.5, 0.5], abs=0.08)


def scores(model, svd=None):
    sound = {"difference_db": 0.5, "gain_3px": 0.9, "dprime_3px": 0.8, "sensitivity_kept": 0.4}
    rows = [{"method": "reference", "frames": 300, "stride": 1} | sound, RT._asdict() | sound | model]
    return judging.judged(pd.DataFrame([*rows, RT._asdict() | sound | {"method": "svd_tuned"} | (svd or {})]))


BLIND = {"gain_3px": 0.2, "dprime_3px": 0.1, "sensitivity_kept": 0.05}


@pytest.mark.parametrize(
    ("model", "svd", "blocks", "was_finetuned", "verdict", "why"),
    [
        ({}, None, 20, False, "use", "40% of the sensitivity"),
        ({"difference_db": 5}, None, 20, False, "finetune", "5.0 dB"),
        ({"gain_3px": 0.4}, None, 20, False, "finetune", "40% of a planted response"),
        ({"gain_3px": 0.4}, {"gain_3px": 0.4}, 20, False, "finetune", "do hold the signal"),
        ({"dprime_3px": 0.4}, None, 20, False, "finetune", "50% of the sensitivity of the best SVD"),
        ({"difference_db": np.nan}, None, 20, False, "finetune", "fails"),
        ({"difference_db": 5}, None, 2, False, "svd", "needs 4 blocks"),
        ({"difference_db": 5}, None, 20, True, "svd", "already"),
        (BLIND, BLIND, 20, False, "svd", "No other method"),
    ],
)
@pytest.mark.quick("evaluation.checking")
def test_each_fault_has_its_verdict(model, svd, blocks, was_finetuned, verdict, why):
    found, reason = judging.verdict_on(scores(model, svd), RT, blocks, was_finetuned)
    assert found == verdict
    assert why in reason


@pytest.mark.quick("evaluation.checking")
def test_what_is_not_iq_of_tissue_and_blood_is_not_judged(block):
    def doubt(frames):
        frames = np.ascontiguousarray(frames)
        return why_not_judged(frames, varsfusi.power_doppler(frames, len(frames) // 10))

    assert doubt(block) is None
    assert "--axes" in doubt(block.swapaxes(0, 2))
    assert "filtered already" in doubt(varsfusi.clutter_filter(block, 30))
    assert "No blood" in doubt(noise(*block.shape) + 100 * noise(*block.shape[1:]))


def test_the_excerpt_passes_over_damage_blanks_and_sudden_movements(iq):
    blocks = np.concatenate([iq, iq[::-1]])
    blocks[2, 5], blocks[3] = np.nan, 0
    blocks[6] += 0.1 * np.abs(iq).mean() * noise(*iq.shape[1:])
    excerpt = take_excerpt(varsfusi.Recording.from_array(blocks), 64, varsfusi.ClutterFilter(), SeenBlocks())
    assert (excerpt.tuning.blocks, excerpt.places) == ([0, 1], [4, 5, 7, 8, 9])
    assert "sudden movement: 1 block" in excerpt.notes[0]


def test_weights_are_not_checked_on_blocks_that_they_learnt_from(iq):
    recording, seen = varsfusi.Recording.from_array(iq), SeenBlocks()
    seen.add(recording.block_shape, [content_of(recording, index).marks for index in range(5)])
    with pytest.raises(varsfusi.InputError, match="learnt from it"):
        take_excerpt(recording, 64, varsfusi.ClutterFilter(), seen)


def test_a_reference_that_motion_spoils_gets_it_undone():
    moving = varsfusi.simulate_recording(shape=(32, 32), blocks=1, movement={"strength": 30})
    excerpt = take_excerpt(moving, 300, varsfusi.ClutterFilter(10), SeenBlocks())
    assert excerpt.motion_undone_by_us
    assert excerpt.scored.filter == varsfusi.ClutterFilter(10, motion_compensation=True)


def test_a_continuous_volume_is_checked_in_blocks_of_its_middle_plane():
    frames = noise(1, 1300, 6, 3, 7)
    recording = varsfusi.Recording.from_array(frames)
    assert piece_frames(recording, None) == 300
    np.testing.assert_array_equal(in_pieces(recording, 300).read(2, slice(3, 30, 9)), frames[0, 603:630:9])
    excerpt = take_excerpt(recording, 300, varsfusi.ClutterFilter(3), SeenBlocks())
    np.testing.assert_array_equal(excerpt.scored.frames(1), frames[0, 300:600, :, 1])


def test_the_next_command_repeats_how_to_read_and_to_filter(iq, tmp_path):
    recording = replace(varsfusi.Recording.from_array(iq), path=tmp_path / "a.npy")
    reading = typed({"pixel_size_mm": [0.1, 0.2], "axes": "btzx", "width": None})
    filtering = typed({"filter": varsfusi.ClutterFilter(0, high_pass_hz=15), "motion_compensation": True})
    steps = NextSteps(recording, Case("rt", 16, 4), "rt", reading, filtering, 64)
    (svd,), (use,) = (map(" ".join, steps.commands(verdict)) for verdict in ("svd", "use"))
    assert use.endswith("--method rt --frames 16 --stride 4 --pixel-size 0.1,0.2 --axes btzx")
    assert svd.endswith("--axes btzx --clutter-rank 0 --high-pass 15 --motion-compensation")


@pytest.mark.parametrize(
    ("keywords", "why"),
    [({}, "frame rate"), ({"method": "svd"}, "no trained model"), ({"axes": "btzx"}, "reading a path")],
)
def test_what_cannot_act_is_refused(iq, keywords, why):
    with pytest.raises(varsfusi.InputError, match=why):
        varsfusi.check(iq, **keywords)


def test_short_blocks_are_no_reference(iq):
    with pytest.raises(varsfusi.InputError, match="16 frames"):
        varsfusi.check(iq[:, :16], frame_rate_hz=500)


def test_one_block_and_no_filter_claim_no_more_than_was_tested(iq):
    found = varsfusi.check(iq[:1, :32], frame_rate_hz=500)
    assert "No clutter filter was named" in found.notes[0]
    assert found.fewest_frames == ""
    assert "of the sensitivity" not in " ".join(check_page(found).methods)
    untested = {"dprime_3px": np.nan, "sensitivity_kept": np.nan}
    table = scores({}).assign(**untested)
    assert "sensitivity was not tested" in judging.verdict_on(table, RT, 1, False)[1]


def test_a_stride_that_was_asked_about_is_not_called_spread_over_the_block():
    rows = [("reference", 300, 1, True), ("rt", 32, 2, False), ("rt", 32, 9, True), ("rt", 64, 4, True)]
    table = pd.DataFrame(rows, columns=["method", "frames", "stride", "passes"])
    assert judging.fewest_passing(table, "rt", spread=True)["stride"] == 9


def test_the_svd_command_for_a_store_makes_the_checks_reference(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("iq.npy", blocks := noise(1, 32, 16, 16))
    cli("prepare", "iq.npy", "-o", "store.h5", "--frame-rate", 500, "--clutter-rank", 7)
    found = varsfusi.check("store.h5")
    assert found.verdict == "svd"
    cli(*found.commands[0])
    expected = varsfusi.power_doppler(blocks[0], 7)
    np.testing.assert_allclose(varsfusi.open_series("images.nii.gz")[0], expected, rtol=1e-3)


def test_a_field_with_room_for_few_responses_gives_an_uncertain_verdict(iq):
    with pytest.warns(UserWarning, match="verdict is uncertain"):
        varsfusi.check(iq[:1, :32, :16, 8:24], frame_rate_hz=500)


def test_a_failure_against_a_filter_without_the_noise_floor_names_that_cause(iq):
    assert (
        "subtracts the noise floor" in varsfusi.check(iq[:1, :32], frame_rate_hz=500, noise_floor=True).reason
    )
