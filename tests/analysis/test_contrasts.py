import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from varsfusi import InputError
from varsfusi.analysis.contrasts import contrast_weights

pytestmark = pytest.mark.quick("analysis")

NAMES = ["up", "left", "up-left", "big dot", "45", "2"]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("up - left", {"up": 1, "left": -1}),
        ("up-left", {"up-left": 1}),
        ("left-up", {"up": -1, "left": 1}),
        ("'up'-\"left\"", {"up": 1, "left": -1}),
        ("(up + left) / 2 \u2212 big dot", {"up": 0.5, "left": 0.5, "big dot": -1}),
        ("45 - 2", {"45": 1, "2": -1}),
        ("2 * 45 - up * 2", {"45": 2, "up": -2}),
        ("-.5e1*(left)", {"left": -5}),
    ],
)
def test_a_contrast_gives_its_weights(text, weights):
    assert contrast_weights(text, NAMES).tolist() == [weights.get(name, 0) for name in NAMES]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("up - right", "'right', which is no condition"),
        ("up * left", "multiplies"),
        ("up + 1", "adds a number"),
        ("up - up", "cancels"),
        ("up / 0", "zero"),
        ("(up", "bracket"),
        ("up left", "where a sign"),
        ("", "ends too early"),
        ("__import__('os').getcwd()", "no condition"),
        ("(" * 500 + "up", "nested"),
    ],
)
def test_a_bad_contrast_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        contrast_weights(text, NAMES)


@given(st.lists(st.sampled_from([*NAMES, *"+-*/()' ", "1e999", "0"]), max_size=12))
def test_any_text_gives_finite_weights_or_a_clear_error(parts):
    try:
        weights = contrast_weights("".join(parts), NAMES)
    except InputError:
        return
    assert np.isfinite(weights).all()
    assert weights.any()
