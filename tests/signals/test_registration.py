import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from varsfusi.analysis.study.template import build_template, displacement_voxels
from varsfusi.errors import InputError
from varsfusi.signals.registration import TRUSTED_SIMILARITY, register
from varsfusi.signals.transform import Image, Transform, read_transform, write_transform
from varsfusi.simulation.series import Brain

triples = st.tuples(*[st.floats(-20, 20)] * 3)


@pytest.fixture(scope="module")
def brain():
    return Brain.draw((64, 72), "blocks", 0)


def seen(brain, movement, seed=0):
    power = brain.moved(movement).power
    return Image(power * np.random.default_rng(seed).lognormal(0, 0.05, power.shape), brain.pixel_size_mm)


@given(triples, triples, st.tuples(*[st.floats(0.5, 2)] * 3))
def test_a_transform_survives_its_file_and_its_inverse(tmp_path_factory, shift, rotation, scale):
    transform, path = Transform(shift, rotation, scale), tmp_path_factory.mktemp("t") / "t.json"
    write_transform(path, transform)
    assert read_transform(path) == transform
    np.testing.assert_allclose(transform.then(transform.inverse()).matrix, np.eye(4), atol=1e-6)


@pytest.mark.quick("signals")
def test_the_documented_directions(tmp_path):
    image = Image(np.zeros((9, 9)), (0.5, 0.5))
    image.values[1, 4] = 1  # above the centre
    (tmp_path / "t.yaml").write_text("rotation_deg: 90\nshift_mm: [1.0, 0]\n")
    assert np.argwhere(read_transform(tmp_path / "t.yaml").apply(image, image) > 0.5).tolist() == [[6, 7]]
    (tmp_path / "t.yaml").write_text("shift: [1, 2]\n")
    with pytest.raises(InputError, match="shift_mm"):
        read_transform(tmp_path / "t.yaml")


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, -1), (1, -1, -1)])
@pytest.mark.parametrize("affine", [False, True])
def test_a_tenth_of_the_field_and_five_degrees_are_recovered(brain, signs, affine):
    movement = Transform.in_plane(*np.multiply(signs, (0.64, 0.72, 5)))
    movement = Transform(scale=(1.05, 1, 0.96)).then(movement) if affine else movement
    fit = register(seen(brain, movement), fixed := seen(brain, Transform(), 1), affine)
    assert displacement_voxels(fit.transform, movement.inverse(), fixed) < 0.5


def test_a_volume_and_a_plane_within_it_are_placed():
    brain, movement = Brain.draw((32, 12, 32), "blocks", 0), Transform((0.32, 0.12, -0.32), (0, 5, 0))
    fixed = seen(brain, Transform(), 1)
    assert (
        displacement_voxels(register(seen(brain, movement), fixed).transform, movement.inverse(), fixed) < 0.5
    )
    plane = Image(seen(brain, Transform()).values[:, 8], (0.1, 0.1))
    assert register(plane, fixed).transform.shift_mm == pytest.approx((0, 0.25, 0), abs=0.03)


def test_another_modality_is_registered_by_mutual_information(brain):
    movement = Transform.in_plane(0.2, -0.25, 3)
    fixed = Image(np.cos(np.log(brain.power / brain.power.min()) / 2), brain.pixel_size_mm)
    fit = register(seen(brain, movement), fixed, same_modality=False)
    assert displacement_voxels(fit.transform, movement.inverse(), fixed) < 0.5


def test_a_template_aligns_its_runs_and_leaves_a_stranger_alone(brain):
    moves = {"a": Transform(), "b": Transform.in_plane(0.5, -0.3, 4), "c": Transform.in_plane(-0.4, 0.6, -5)}
    images = {name: seen(brain, own, at) for at, (name, own) in enumerate(moves.items())}
    images["other"] = seen(Brain.draw((64, 72), "blocks", 0, animal=1), Transform())
    template, placed = build_template(images, {})
    assert all(
        displacement_voxels(placed[name].transform, own.inverse(), template) < 0.5
        for name, own in moves.items()
    )
    assert placed["other"].origin == "failed"
    assert placed["other"].similarity < TRUSTED_SIMILARITY
