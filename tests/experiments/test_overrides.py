"""What `as_override` writes, Hydra reads back as the same value."""

from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from varsfusi.flags import as_override

TEXTS = ["rt", "True", "NaN", "1e3", "60%", "a b,c", "it's", "/data/läuft", "C:\\data\\", ""]


@pytest.mark.parametrize(
    "value", [*TEXTS, True, None, 3, 1.0, 1 / 3, 1e-5, [1, "a,b"], {"a": [None, "null"]}]
)
def test_hydra_reads_the_value_back(value):
    found = OverridesParser.create().parse_override(as_override("key", value)).value()
    assert found == value and type(found) is type(value)


def test_a_path_is_text():
    assert as_override("data.root", Path("my data")) == "data.root='my data'"
