"""What a study's pipeline adds: contrasts in the group, responses, clusters, hemispheres and anatomical scans."""

import warnings

import nibabel
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from planted import AFFINE, CENTRES, ONSETS, PATCH, PLAIN, images, in_world, put_run, response, save
from scipy import ndimage

import varsfusi
from varsfusi import InputError
from varsfusi.analysis.pipeline import Atlas
from varsfusi.analysis.run.quality import Span, signal_indices
from varsfusi.analysis.study.atlas import read_names
from varsfusi.analysis.study.regions import response_shape
from varsfusi.analysis.study.resampling import cluster_p
from varsfusi.reporting.rendering import cluster_surfaces
from varsfusi.signals.transform import Transform
from varsfusi.simulation.series import Brain, SimulatedRun

TYPES = {"trial_type": [*"ababa"]}


def two_conditions(root, subjects=3, mirrored=False):
    course = 0.1 * response(CENTRES, onsets=ONSETS[::2]) + 0.04 * response(CENTRES, onsets=ONSETS[1::2])
    for number in range(subjects):
        turn = np.array([[0, -1 if mirrored else 1], [1, 1], [2, 1]])
        put_run(root, f"sub-{number}_task-a", images(course, number), events=TYPES, orientation=turn)
    labels = np.full((20, 16, 1), 3, np.int16)
    labels[:, 4:6], labels[:, 6:9] = 1, 2
    labels[7:13], labels[:2], labels[18:] = 0, 0, 0
    save(root / "atlas/atlas_dseg.nii", labels, AFFINE)
    (root / "atlas/atlas_dseg.tsv").write_text("index\tname\tparent\n1\tL1\tV1\n2\tL2\tV1\n3\trest\tn/a\n")


@pytest.mark.lowest
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_contrast_reaches_the_group_by_hemisphere_and_parent(cli, tmp_path, mirrored):
    two_conditions(tmp_path, mirrored=mirrored)
    glm = PLAIN["glm"] | {
        "contrasts": {"more": "a - b"},
        "f_tests": {"any": ["a", "b"]},
        "fir_bin_s": 2,
        "trial_maps": True,
    }
    settings = PLAIN | {"glm": glm, "atlas": {"kind": "none", "hemispheres": True, "merge_into": ["V1"]}}
    result = varsfusi.analyze(
        tmp_path, out := tmp_path / "derivatives", pipeline=settings, report=not mirrored
    )
    assert not result.problems
    traces = next(out.rglob("*_regions.tsv"))
    cli("plot", traces, "-o", tmp_path / "traces.svg")
    assert ">a<" in (tmp_path / "traces.svg").read_text()  # the legend of the events
    effect = nibabel.as_closest_canonical(result.contrast("more", "onesample").to_nifti("effect")).get_fdata()
    assert effect[PATCH].mean() == pytest.approx(6, abs=0.3)
    responses = result.responses.query("test == 'fixed'").set_index(["contrast", "region"])
    assert responses.loc[("more", "V1 left"), "amplitude"] == pytest.approx(5.5, abs=0.5)
    assert abs(responses.loc[("a", "V1 right"), "amplitude"]) < 0.5
    fine_s = np.arange(0, 12, 0.01)
    truth = response(fine_s, onsets=[0])
    assert responses.loc[("a", "V1 left"), "time_to_peak_s"] == pytest.approx(fine_s[truth.argmax()], abs=0.3)
    assert responses.loc[("a", "V1 left"), "width_s"] == pytest.approx(
        0.01 * np.sum(truth > truth.max() / 2), abs=0.2
    )
    assert len(pd.read_csv(out / "group/run_responses.csv").query("region == 'V1 left'")) == 9
    f, fir, trials = (
        in_world(out / f"sub-0/fusi/sub-0_task-a_{ending}_statmap.nii.gz")
        for ending in ("contrast-any_stat-F", "contrast-a_desc-fir_stat-effect", "desc-trials_stat-effect")
    )
    assert f[PATCH].min() > 100
    assert f[10:].mean() == pytest.approx(1, abs=0.25)
    in_bins = 10 * response(CENTRES[:12], onsets=[0]).reshape(3, 4).mean(1)
    np.testing.assert_allclose(fir[PATCH].mean((0, 1, 2))[:3], in_bins, atol=0.4)
    np.testing.assert_allclose(trials[PATCH].mean((0, 1, 2)), [10, 4, 10, 4, 10], atol=0.4)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"glm": {"contrasts": {"more": "a - c"}}}, "no condition"),
        ({"glm": {"modulators": ["size"]}}, "unknown column"),
        ({"atlas": {"merge_into": ["V2"]}}, "no structure 'V2'"),
        ({"mask": {"brain": "beside"}}, "desc-brain_mask"),
        ({"registration": {"through_anatomy": True}}, "no anatomical scan"),
        ({"motion": {"scrub_mm": -1}}, "scrub_mm"),
    ],
)
def test_a_bad_setting_stops_a_study_before_any_work(tmp_path, settings, cause):
    two_conditions(tmp_path, 1)
    with pytest.raises(InputError, match=cause):
        varsfusi.analyze(tmp_path, tmp_path / "out", pipeline=settings)
    assert not (tmp_path / "out").exists()


def test_runs_reach_the_template_through_their_anatomical_scans_with_motion_and_mask(tmp_path):
    brain = Brain.draw((40, 40), "visual", 0.1)
    for number, (mounting, drift) in enumerate([(0, 0), (0.3, -0.1)]):
        mounted = brain.moved(Transform.in_plane(0, mounting))
        scan = varsfusi.DopplerSeries.from_array(mounted.power[None], image_period_s=1, pixel_size_mm=0.1)
        scan.save(tmp_path / f"sub-{number}/angio/sub-{number}_pwd.nii.gz")
        run = SimulatedRun.draw(mounted.moved(Transform.in_plane(drift, 0)), "visual", 4, number)
        run.write(tmp_path / f"sub-{number}/fusi/sub-{number}_task-a_pwd.nii")
    settings = {
        "registration": {"through_anatomy": True},
        "motion": {"correction": "rigid"},
        "mask": {"brain": "auto"},
    }
    result = varsfusi.analyze(tmp_path, tmp_path / "out", pipeline=settings, report=False)
    fit = pd.read_csv(tmp_path / "out/registration.csv").iloc[1]
    assert (fit["depth_mm"], fit["lateral_mm"]) == pytest.approx((0.1, -0.3), abs=0.01)
    assert result.contrast(test="fixed").effect[brain.maps[0] > 0].mean() == pytest.approx(10, rel=0.2)
    assert pd.read_csv(tmp_path / "out/motion.csv")["most_displacement_mm"].max() < 0.01


def test_cluster_correction_holds_its_level_finds_a_weak_patch_and_agrees_with_nilearn():
    rng, tested = np.random.default_rng(0), np.ones((16, 16), bool)

    def maps(count):
        return ndimage.gaussian_filter(rng.normal(size=(count, 16, 16)), (0, 1, 1))

    for second in (0, 5):
        smallest = [
            cluster_p(maps(7), maps(second) if second else None, tested, 0.01, 128).min() for _ in range(100)
        ]
        assert np.mean(np.array(smallest) < 0.05) < 0.1
    values = maps(12)
    values[:, 4:11, 4:11] += 0.3
    ours = cluster_p(values, None, tested, 0.01, 2000)
    assert ours[6:9, 6:9].min() < 0.01
    masker = NiftiMasker(nibabel.Nifti1Image(tested[..., None].astype(np.int8), np.eye(4))).fit()
    with warnings.catch_warnings(action="ignore"):
        theirs = permuted_ols(
            np.ones((12, 1)),
            values.reshape(12, -1),
            n_perm=500,
            masker=masker,
            threshold=0.01,
            random_state=0,
        )
    np.testing.assert_allclose(ours.ravel(), 10 ** -theirs["logp_max_size"][0], atol=0.06)


def test_a_responses_shape_and_the_two_inverse_indices():
    lags_s = np.arange(-2, 12, 0.5)
    amplitude, peak_s, width_s = response_shape(lags_s, -3 * np.exp(-0.5 * ((lags_s - 4.2) / 1.5) ** 2))
    assert (amplitude, peak_s, width_s) == pytest.approx((-3, 4.2, 2.355 * 1.5), rel=0.02)
    assert np.isnan(response_shape(lags_s, lags_s.clip(0))[2])
    course = np.concatenate([[99, 101, 99, 101, 100 + size, 100 + size] for size in (3, 5, 7)], dtype=float)
    indices = signal_indices(course, [Span(start, start + 4, start + 6, start + 6) for start in (0, 6, 12)])
    assert (indices["inverse_noise"], indices["inverse_trial_deviation"]) == pytest.approx((0.75**0.5, 0.5))


@pytest.mark.lowest
def test_a_clusters_surface_encloses_it_and_has_its_value():
    distance = np.linalg.norm(np.indices((15, 15, 15)) - 7, axis=0)
    corners_mm, triangles, values = cluster_surfaces(np.where(distance < 5, -4.0, np.nan), np.full(3, 0.1))
    assert abs(np.linalg.det(corners_mm[triangles]).sum() / 6) == pytest.approx(
        0.001 * np.sum(distance < 5), rel=0.05
    )
    assert set(values) == {-4}


@pytest.mark.parametrize("parent", ["300", "300.0", "300,00", "3E+02", "Cortex"])
def test_a_parent_is_found_however_its_index_is_written(tmp_path, parent):
    (tmp_path / "names.csv").write_text(f"index;name;parent\n1;V1;{parent}\n300;Cortex;\n")
    assert read_names(tmp_path / "names.csv", Atlas(merge_levels=1))[1] == "Cortex"
