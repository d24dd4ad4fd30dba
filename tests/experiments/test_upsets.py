import numpy as np
import pandas as pd
import pytest

from varsfusi.experiments.benchmark import report
from varsfusi.experiments.benchmark.upsets import ACCURACY, PSNR, find_upsets, in_full

pytestmark = pytest.mark.quick("experiments.benchmark")

ANIMALS = np.array([20.0, 25.0, 30.0])  # far apart, so that only pairing finds a lead


def rows(column="psnr", levels=ANIMALS, **leads):
    return pd.DataFrame(
        {
            "method": method,
            "animal": animal,
            "recording": animal,
            "seed": 0,
            "conditioning": "whitened" if method == "varsfusi" else None,
            column: value,
        }
        for method, lead in ({"varsfusi": 0} | leads).items()
        for animal, value in enumerate(levels + lead)
    )


def test_a_beaten_network_is_named_at_the_top_and_in_its_case(tmp_path):
    page = report.start("smoke", [], "varsfusi benchmark")
    page.section("Cases")
    scored = rows(svd=-1, oracle=5, svd_adaptive=[0.9, 1, 1.1], svd_blockwise=[-1, 0.5, 2])
    report.add_upsets(page, "comparison", "mice", scored, PSNR)
    report.add_upsets(page, "comparison", "rats", rows(svd=-1), PSNR)
    report.add_upsets_in_brief(page)
    page.write(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    top = text.index("Adaptive SVD beats VARS-fUSI (whitened) in PSNR: the interval excludes zero.")
    case = text.index(  # 4.303 * 0.1 / sqrt(3) and 4.303 * 1.5 / sqrt(3)
        "paired over 3 animals, by Adaptive SVD (1.00 ± 0.25 dB; the interval excludes zero) and "
        "Block-wise SVD (0.50 ± 3.73 dB; the interval includes zero)."
    )
    assert text.index("in 1 case.") < top < text.index("Cases") < case


def test_one_animal_gives_a_lead_without_an_interval():
    scored = rows("accuracy", np.array([0.7]), svd=0.1, svd_tuned=0, reference=0.2)
    (sentence,) = in_full(list(find_upsets(scored, ACCURACY)))
    assert sentence.endswith("1 animal, by SVD-fUSI (10.00 points; too few animals for an interval).")
