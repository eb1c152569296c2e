"""Results saved by every release open whole. Never change the files in saved/, only add to them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxchar

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("folder", sorted(path.name for path in SAVED.glob("format*")))
def test_saved_results_open_whole_and_are_drawn_again(folder, tmp_path):
    result = jaxchar.load(SAVED / folder)
    assert set(result.tables) == {path.stem for path in (SAVED / folder).glob("*.csv")}
    assert (result.network_draws is not None) == ("network" in folder)
    for name, draws in result.draws.items():
        means = draws.posterior["p_fire"].mean(["chain", "draw"])
        saved = result.intervals["p_fire"][result.intervals["record"] == name]
        np.testing.assert_allclose(saved, means, atol=1e-5)
    result.save(tmp_path)
    assert result.summary["record"][0] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert jaxchar.load(tmp_path).run == result.run and len(result.plot().axes) == 3


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("pulses", ("Local fires returned about every 100 years", "neural network", "Student-t")),
        ("pulses-network", ("pooled with the other lakes", "shared 32% of the offset")),
        ("detector", ("The mean fire return interval between", "from even odds")),
        ("spline", ("takes every peak for one local fire", "2.33 standard deviations")),
    ],
)
def test_reports_of_28642ff_still_say_what_their_numbers_meant(kind, words, tmp_path):
    jaxchar.load(SAVED / f"format1-28642ff-{kind}", draws=False).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8").split('<script id="plotly"')[0]
    assert [said for said in words if said not in page] == []
    assert "fire episode" not in page


def test_a_saved_result_of_the_threshold_method_opens_whole_and_is_drawn_again(tmp_path):
    saved = SAVED / "format2-peaks"
    jaxchar.load(saved).save(tmp_path)
    for table in saved.glob("*.csv"):
        again = pd.read_csv(tmp_path / table.name)
        pd.testing.assert_frame_equal(again, pd.read_csv(table), check_dtype=False)
    assert "4 fire episodes" in (tmp_path / "report.html").read_text(encoding="utf-8")
