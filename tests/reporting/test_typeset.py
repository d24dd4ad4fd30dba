import pandas as pd
import pytest

from varsfusi.reporting.page import Page
from varsfusi.reporting.typeset import TextTable, latex, markdown

pytestmark = pytest.mark.quick("reporting")


def test_markdown_keeps_users_text_as_text():
    table = TextTable("# mine", ["a|b"], [["<b>*x*</b>\n[y](z) \\"]], ["1. note_one"])
    assert markdown(table).splitlines()[2:] == [
        r"\# mine",
        "",
        r"| a\|b |",
        "|---|",
        r"| \<b\>\*x\*\</b\> \[y\](z) \\ |",
        "",
        r"1\. note\_one",
    ]


def test_latex_keeps_users_text_as_text():
    lines = latex(TextTable("5% #1", ["a&b", "c"], [[r"[x] \bf{$_^~}", "1 ± 2"]], ["n_1"])).splitlines()
    assert r"\caption{5\% \#1}" in lines
    assert r"a\&b & c \\" in lines
    assert r"{[}x{]} \textbackslash{}bf\{\$\_\textasciicircum{}\textasciitilde{}\} & 1 $\pm$ 2 \\" in lines
    assert r"\par\noindent{\footnotesize n\_1}" in lines


def test_each_table_gets_whole_files_of_its_own(tmp_path):
    page = Page("Tables")
    for number, name in enumerate(["My case", "my/case", "../"]):
        page.typeset_table(pd.DataFrame({"row": range(400)}), name, f"Table {number}")
    page.write(tmp_path / "report.html")
    for number, stem in enumerate(["my-case", "my-case-2", "table"]):
        for suffix in ("md", "tex"):
            text = (tmp_path / f"tables/{stem}.{suffix}").read_text()
            assert f"Table {number}" in text
            assert "399" in text
