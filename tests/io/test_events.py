import pandas as pd
import pytest

from varsfusi import InputError, open_series, read_events
from varsfusi.io.tables import write_table

pytestmark = pytest.mark.quick("io")

EXPECTED = [[1.5, 2.0, "left"], [1200.25, 2.0, "gauche é"]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\n1.5\t2\tleft\n1200.25\t2\tgauche é\n",
        "Session 3;;\r\n\r\nOnset;DURATION;Trial Type\r\n1200,25;2;gauche é\r\n;;\r\n1,5;2; left \r\n",
        'trial_type,onset (ms),duration\r"left",1500,2\rgauche é,1200250,2',
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "e.csv").write_bytes(text.encode(encoding))
    assert read_events(tmp_path / "e.csv").to_numpy().tolist() == EXPECTED


def test_a_trace_without_a_time_names_its_line(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,V1\n0,1\n,2\n1,3\n")
    with pytest.raises(InputError, match="line 3 has no time"):
        open_series(tmp_path / "t.csv")


def test_a_workbook(tmp_path):
    pd.DataFrame(EXPECTED, columns=["onset", "duration", "trial_type"]).to_excel(
        tmp_path / "e.xlsx", index=False, startrow=2
    )
    assert read_events(tmp_path / "e.xlsx").to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"onset;duration\n1.234;2\n", "thousands"),
        (b"onset,trial_type\n1,\xeb\xe5\xe2\xee\n", "UTF-8"),
        (b"onset,duration\n1,5,2\n", "3 cells"),
        (b"onset,duration\nsoon,2\n", "line 2"),
        (b"onset,trial_type\n1,Left\n2,left\n", "letter case"),
        (b"start,stop\n1,2\n", "onset"),
    ],
)
def test_an_ambiguous_table_names_the_cause(tmp_path, content, cause):
    (tmp_path / "e.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_events(tmp_path / "e.csv")


def test_a_formula_stays_text(tmp_path):
    write_table(tmp_path / "e.csv", pd.DataFrame({"onset": [-1.0], "trial_type": ["=1+1"]}))
    assert (tmp_path / "e.csv").read_text().splitlines()[1] == "-1.0,'=1+1"
    assert read_events(tmp_path / "e.csv")["trial_type"].item() == "=1+1"


def test_a_spreadsheets_error_is_no_comment(tmp_path):
    (tmp_path / "e.csv").write_text("onset,trial_type\n# a note, with a comma\n1,a\n#REF!,b\n")
    with pytest.raises(InputError, match="line 4 has '#REF!'"):
        read_events(tmp_path / "e.csv")
