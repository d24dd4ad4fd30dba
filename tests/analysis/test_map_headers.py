"""Maps tell other programs what they hold."""

import json

import nibabel
import numpy as np
import pytest
from scipy import stats

import varsfusi
from varsfusi.decoding.outcomes import ERROR_LABEL
from varsfusi.io.map_stacks import intent_of, write_labels
from varsfusi.simulation.series import Brain
from varsfusi.simulation.studies import write_study

pytestmark = pytest.mark.quick("analysis.study")

INTENTS = {"t": "t test", "F": "f test", "p": "p value"}


def test_every_map_of_a_study_says_what_it_is(tmp_path):
    write_study(
        tmp_path / "study", Brain.draw((16, 16), "visual", 0.1), "visual", subjects=3, runs=1, trials=4
    )
    (tmp_path / "pipeline.yaml").write_text("registration: {kind: none}\ngroup: {correction: none}")
    varsfusi.analyze(
        tmp_path / "study", tmp_path / "out", pipeline=tmp_path / "pipeline.yaml", jobs=1, report=False
    )
    maps = list((tmp_path / "out").rglob("*_statmap.nii.gz"))
    assert {path.parent.name for path in maps} == {"group", "fusi"}
    for path in maps:
        base, _, statistic = path.name.removesuffix("_statmap.nii.gz").partition("_stat-")
        about = json.loads(path.with_name(f"{base}_statmap.json").read_text())
        image = nibabel.load(path)
        code, freedom, _ = image.header.get_intent()
        assert varsfusi.open_series(path).metadata == about and about["Simulated"]
        assert code == INTENTS.get(statistic, "estimate")
        assert list(freedom) == (about["DegreesOfFreedom"] if statistic == "t" else [])
        if code == "t test" and path.parent.name == "group":
            p = nibabel.load(str(path).replace("stat-t_", "stat-p_")).get_fdata()
            np.testing.assert_allclose(2 * stats.t.sf(np.abs(image.get_fdata()), *freedom), p, atol=1e-5)
    labels = [nibabel.load(path).header for path in tmp_path.rglob("*_dseg.nii.gz")]
    assert {(header.get_intent()[0], header.get_data_dtype().name) for header in labels} == {
        ("label", "uint8")
    }

    glm = varsfusi.fit_glm(next((tmp_path / "study").rglob("sub-*_pwd.nii.gz")))
    for stat_map, tail in ((glm.f_test(), stats.f.sf), (glm.contrast(glm.conditions[0]), stats.t.sf)):
        saved = nibabel.load(stat_map.save(tmp_path / f"{stat_map.statistic}.nii"))
        code, freedom, _ = saved.header.get_intent()
        assert (code, freedom) == stat_map.to_nifti().header.get_intent()[:2]
        sides = 2 if code == "t test" else 1
        np.testing.assert_allclose(sides * tail(np.abs(stat_map.values), *freedom), stat_map.p, atol=1e-5)


@pytest.mark.parametrize(("statistic", "name"), [("accuracy", "accuracy"), (ERROR_LABEL, "angular error")])
def test_a_searchlight_is_an_estimate(statistic, name):
    header = nibabel.Nifti1Header()
    header.set_intent(*intent_of(statistic))
    assert header.get_intent() == ("estimate", (), name)


@pytest.mark.parametrize(("largest", "dtype"), [(True, "uint8"), (256, "int16"), (614454277, "int32")])
def test_labels_keep_their_values_in_an_integer_type(tmp_path, largest, dtype):
    write_labels(tmp_path / "a.nii", np.array([[False, largest]]), None)
    stored = np.asarray(nibabel.load(tmp_path / "a.nii").dataobj)
    assert (stored.dtype.name, stored.ravel().tolist()) == (dtype, [0, largest])
