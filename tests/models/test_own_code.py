"""Whatever is reused is known by its content: a user's code, and a recording in memory."""

import sys

import numpy as np
import pytest

from varsfusi import Recording, __version__
from varsfusi.io.atomic import digest
from varsfusi.models.own_code import code_digest
from varsfusi.reconstruction.plan import make_plan

FILES = {
    "lab/__init__.py": "",
    "lab/net.py": "from lab_base import Base\nfrom .deep.sizes import WIDTH\n"
    "class Net(Base):\n    def power(self, window):\n        import lab_late\n        return 1\n",
    "lab/deep/sizes.py": "from .. import sibling\nWIDTH = 1\n",
    "lab/sibling.py": "from lab_constants import GAIN\nA = 1\n",
    "lab_constants.py": "GAIN = 1\n",
    "lab_base.py": "from varsfusi import Reconstructor\nclass Base(Reconstructor):\n    scale = 1\n",
    "lab_late.py": "import lab.net\nraise SystemExit(1)\n",
    "lab/unused.py": "A = 1\n",
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.split(".")[0].split("_")[0] == "lab"]:
        del sys.modules[name]


@pytest.mark.parametrize("name", list(FILES)[1:])
def test_an_edit_counts_if_the_target_can_reach_it_and_a_comment_never(lab, name):
    before = code_digest("lab.net.Net")
    assert before is not None and before == code_digest(sys.modules["lab.net"].Net)
    (lab / name).write_text("# a remark\n\n" + FILES[name].replace(" = ", "  =  "))
    assert code_digest("lab.net.Net") == before
    (lab / name).write_text(FILES[name].replace("1", "2"))
    assert (code_digest("lab.net.Net") == before) == (name == "lab/unused.py")


@pytest.mark.parametrize(
    "target", ["varsfusi.baselines.fno.Fno", "torch.nn.L1Loss", "json.dumps", "math.sin", "no.such.Net", ""]
)
def test_what_is_not_the_users_has_no_digest(target):
    assert code_digest(target) is None


def test_an_installed_package_is_known_by_one_module():
    assert code_digest("yaml.SafeLoader") == code_digest("yaml.loader.Loader") != code_digest("yaml.Dumper")


def test_a_class_of_a_notebook_is_known_by_its_functions():
    cell = "GAIN = 2\ndef helper(x):\n    return x + 3\nclass Net:\n    size = 4\n    def power(self, x=5):\n"
    cell += "        return [GAIN * helper(x) - 6 for _ in 'a']\n"

    def run(text):
        exec(text, scope := {"__name__": "a_notebook"})
        return code_digest(scope["Net"])

    assert run(cell) == run("# a remark\n\n" + cell)
    assert len({run(cell), *(run(cell.replace(digit, "9")) for digit in "23456")}) == 6


def test_a_plan_changes_with_the_users_code_alone(lab, blocks):
    from lab.net import Net

    recording = Recording.from_array(blocks)
    before = make_plan(recording, Net()).identity()
    (lab / "lab_constants.py").write_text("GAIN = 2\n")
    assert make_plan(recording, Net()).identity() != before
    assert len(make_plan(recording, "svd").identity()) == len(before) - 1 == 7


def test_a_recording_with_its_own_reader_is_known_by_its_frames(blocks):
    iq = blocks.copy()
    iq[0, 0, 0, 0] = np.nan
    recording = Recording(lambda index, frames: iq[index, frames], len(iq), iq.shape[1:])
    before = recording.identity()
    assert recording.identity() == before
    iq[-1, -1, -1, -1] *= 2
    assert recording.identity() != before
    whole = Recording.from_array(iq)
    assert whole.identity() == digest([__version__, "recording", iq.shape[1:], whole.details, [None]])
