import nibabel
import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from planted import AFFINE, PLAIN, put_run, save
from sklearn.covariance import EmpiricalCovariance

import varsfusi
from scripts.connectivity_calibration import GLOBAL, p_values
from varsfusi import DopplerSeries, InputError
from varsfusi.simulation.series import slow_noise

LABELS = 1 + np.indices((8, 12))[1] // 3
"""Four upright stripes."""


def chain(seed, images=1200, link=1.0):
    """(images, z, x). Stripe 1 drives stripe 2, and that drives 3. Stripe 4 is by itself."""
    rng = np.random.default_rng(seed)
    signals = slow_noise(rng, 4, images, 0.7)
    signals[1] += link * signals[0]
    signals[2] += signals[1]
    return (100 + signals.T[:, LABELS - 1] + rng.normal(0, 0.5, (images, 8, 12))).astype(np.float32)


@pytest.mark.quick("analysis.connectivity")
def test_matrices_equal_nilearns_and_partial_correlation_finds_the_chain():
    images = chain(0)
    series = DopplerSeries.from_array(images, image_period_s=0.5)
    unfiltered = varsfusi.connectivity(series, atlas=LABELS, low_hz=0, high_hz=10)
    change = images / images.mean(0, dtype=float)
    means = np.column_stack([change[:, label == LABELS].mean(1) for label in range(1, 5)])
    for kind, ours in (
        ("correlation", unfiltered.correlation),
        ("partial correlation", unfiltered.partial_correlation),
    ):
        theirs = ConnectivityMeasure(EmpiricalCovariance(), kind).fit_transform([means])[0]
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    result = varsfusi.connectivity(series, atlas=LABELS, seeds=["region 1"])
    significant = result.pairs.query("p < 0.01").groupby("measure")[["first", "second"]]
    pairs = {name: {(a[-1], b[-1]) for a, b in rows.to_numpy()} for name, rows in significant}
    assert pairs == {
        "correlation": {("1", "2"), ("1", "3"), ("2", "3")},
        "partial correlation": {("1", "2"), ("2", "3")},
    }
    seed = result.seed_maps["region 1"]
    assert seed.significant()[LABELS < 4].all()
    assert seed.p[LABELS == 4].min() > 0.005


@pytest.mark.quick("analysis.connectivity")
def test_what_lies_outside_the_band_in_a_confound_or_in_a_burst_connects_nothing():
    times_s, speed = 0.5 * np.arange(1200), slow_noise(np.random.default_rng(5), 1, 1200, 0.8)[0]
    shared = 3 * np.sin(2 * np.pi * 0.5 * times_s) + 3 * np.cos(np.pi * times_s / 600) + 2 * speed
    images = chain(1) + shared[:, None, None]
    images[[100, 700]] *= 5
    kept = np.arange(1200) % 400 < 380  # and pauses
    series = DopplerSeries.from_array(
        images[kept], times_s[kept], confounds=pd.DataFrame({"speed": speed[kept]})
    )
    with pytest.warns(UserWarning, match="2 of 1140 images"):
        r = [
            varsfusi.connectivity(series, atlas=LABELS, confounds=names).correlation.iloc[0, 3]
            for names in ([], "speed")
        ]
    assert r[0] > 0.6
    assert abs(r[1]) < 0.2
    with pytest.raises(InputError, match="degrees of freedom"):
        varsfusi.connectivity(series.between(0, 30), high_hz=0.05)


@pytest.mark.parametrize(
    ("kind", "rate_hz"), [("white plus slow", 4), ("1/f", 1), ("vasomotion", 1), (GLOBAL, 1)]
)
def test_the_tests_pass_the_null_calibration(kind, rate_hz):
    for test, p in p_values(kind, rate_hz, 20).items():
        least = 0.02 if test == "two groups" or kind == GLOBAL else 0.035
        assert least < np.mean(p < 0.05) < 0.07, test
        assert np.mean(p < 0.001) < 0.003, test


def tiles(seed, images=1200):
    """Of (images, 16, 16), in 16 unconnected tiles."""
    rng = np.random.default_rng(seed)
    own = np.kron(rng.normal(size=(images, 4, 4)), np.ones((4, 4)))
    return 100 + 2 * own + rng.normal(size=own.shape)


def connected(images, period_s=0.5, **options):
    series = DopplerSeries.from_array(images.astype(np.float32), image_period_s=period_s)
    with pytest.warns(UserWarning):
        return varsfusi.connectivity(series, **options)


def significant_pairs(result, measure="correlation"):
    return result.pairs[(result.pairs["measure"] == measure) & (result.pairs["p"] < 0.05)]


@pytest.mark.parametrize("gap", [np.s_[400:700], np.s_[400:700, :, :8]], ids=["whole", "half"])
def test_a_gap_connects_nothing_even_under_a_shared_drift(gap):
    images = tiles(0, 3000) + 4 * np.cos(np.pi * np.arange(3000) / 3000)[:, None, None]
    whole = connected(images, 0.1).correlation
    images[gap] = np.nan
    result = connected(images, 0.1)
    assert significant_pairs(result).empty
    assert np.abs(result.correlation - whole).to_numpy().mean() < 0.035


def test_excluded_images_count_as_little_as_lost_ones():
    images = tiles(1)
    images[300:360] += 10 * np.sin(np.arange(60) / 5)[:, None, None]
    series = DopplerSeries.from_array(images.astype(np.float32), image_period_s=0.5)
    with pytest.warns(UserWarning):
        excluded = varsfusi.connectivity(series.excluding(slice(300, 360)))
    images[300:360] = np.nan
    pd.testing.assert_frame_equal(excluded.pairs, connected(images).pairs)


def test_weak_bursts_and_other_planes_connect_nothing():
    images = tiles(2)
    images[50::100] *= 1.3
    images[75::100, :8] *= 1.4
    images[610:613] *= np.random.default_rng(0).lognormal(0, 0.6, (16, 16))
    result = connected(images)
    assert significant_pairs(result).empty
    assert abs(result.pairs.query("measure == 'correlation'")["r"].mean()) < 0.02


@pytest.mark.parametrize("removal", ["confound", "component"])
def test_without_the_global_signal_partial_correlation_finds_only_the_true_pair(removal):
    rng, images = np.random.default_rng(3), tiles(3)
    images[:, :4, :8] += 2 * rng.normal(size=(1200, 1, 1))
    images += 3 * rng.normal(size=(1200, 1, 1))
    if removal == "confound":
        result = connected(images, confounds=pd.DataFrame({"whole": images.mean((1, 2))}))
    else:
        result = connected(images, pipeline={"denoise": {"components": 1}})
    found = significant_pairs(result, "partial correlation")
    assert found[["first", "second"]].to_numpy().tolist() == [list(result.correlation.index[:2])]
    assert found["r"].item() == pytest.approx(0.5, abs=0.15)
    assert "global signal" in " ".join(result.warnings)


def test_networks_take_nothing_from_lost_images_and_bursts(tmp_path):
    rng, times_s = np.random.default_rng(0), 0.25 + 0.5 * np.arange(320)
    events = pd.DataFrame({"onset": 10 + 20 * np.arange(8.0), "duration": 10.0, "trial_type": "a"})
    images = 100 + rng.normal(size=(320, 16, 16))
    images[:, 4:9, 4:9] += 4 * (times_s % 20 > 10)[:, None, None]
    images[100:200] = np.nan
    images[[45, 245], 8:] *= 1.5
    series = DopplerSeries.from_array(images.astype(np.float32), image_period_s=0.5)
    with pytest.warns(UserWarning, match="102 of 320 images"):
        result = varsfusi.find_networks(series, events, components=2, repeats=2, lag_s=0)
    found = result.components["ica"]
    assert np.flatnonzero(np.isnan(found.courses[0][:, 0])).tolist() == [45, *range(100, 200), 245]
    assert found.table["stimulus_r"].max() > 0.92  # with the gap counted, it could not pass 0.83
    assert result.correlation.maps[0, 0, 6, 6] > 0.9


@pytest.mark.lowest
def test_a_study_compares_groups_and_its_command_gives_the_same(cli, tmp_path):
    root = tmp_path / "study"
    for number in range(8):
        path = put_run(root, f"sub-{number}_task-rest", chain(number, 600, 1.5 * (number % 2)).T[:, :, None])
        path.with_name(path.name.replace("pwd.nii", "events.tsv")).unlink()
    save(root / "atlas/atlas_dseg.nii", LABELS.T[..., None].astype(np.int16), AFFINE)
    subjects = pd.DataFrame(
        {"participant_id": [f"sub-{n}" for n in range(8)], "group": ["apart", "linked"] * 4}
    )
    subjects.to_csv(root / "participants.tsv", sep="\t", index=False)
    (tmp_path / "p.yaml").write_text(str(PLAIN | {"group": {"test": "two_sample", "by": "group"}}))
    cli(
        "connectivity",
        root,
        "-o",
        tmp_path / "out",
        "--pipeline",
        tmp_path / "p.yaml",
        "--seed-region",
        "region 1",
    )
    pairs = pd.read_csv(tmp_path / "out/pairs.csv")
    differing = pairs[pairs["measure"].str.startswith("partial correlation: ") & (pairs["p"] < 0.01)]
    assert ("region 1", "region 2") in set(zip(differing["first"], differing["second"], strict=True))
    assert "region 4" not in set(differing["second"])
    seed = nibabel.load(tmp_path / "out/seed-region1_stat-r_statmap.nii.gz").get_fdata()
    assert seed[:3].min() > 0.8 > 0.15 > np.abs(seed[9:]).max()
    result = varsfusi.connectivity(root, tmp_path / "out", pipeline=tmp_path / "p.yaml", report=False)
    np.testing.assert_allclose(result.pairs["p"], pairs["p"])
    assert "seed region" in cli("connectivity", root, "-o", tmp_path / "x", "--seed-region", "V1", fails=True)
    assert not (tmp_path / "x").exists()
