"""The methods side by side, and on altered copies."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar.methods.pulses import PulsesMethod
from jaxchar.region import comparison
from jaxchar.sampling.session import Session
from tests.conftest import PENALTIES, matches, run
from tests.unrendered import blank_figures

QUICK = ["pulses", "peaks"]


def broken(record, rng):
    raise RuntimeError("no licence")


@pytest.fixture(scope="module")
def compared(small, tmp_path_factory):
    tallest = jaxchar.Detector(
        "=<b>top", lambda r, _: (r.count >= np.sort(r.count)[-3], 0 * r.count + 1)
    )
    detectors, folder = (
        [tallest, jaxchar.Detector("broken", broken)],
        tmp_path_factory.mktemp("out"),
    )
    with blank_figures():
        options = {"penalties": PENALTIES, "zones": [600], "out": folder}
        return jaxchar.compare(small.record, detectors=detectors, **options), folder


def test_each_method_s_episodes_appear_once(compared, small, small_fit):
    table = compared[0].tables["episodes"]
    assert list(table)[:4] == ["record", "age", "depth", "robust"]
    fits = {"spline": small_fit} | {
        model: jaxchar.fit(small.record, model=model) for model in QUICK
    }
    for method, fit in fits.items():
        listed = table[table["listed_by"].str.contains(method)]
        assert listed[f"p_{method}"].tolist() == fit.fires["probability"].tolist()
        assert np.abs(listed["age"].to_numpy() - fit.fires["age"]).max() <= 25


def test_robust_episodes_follow_the_stated_rule_and_are_true(compared, small):
    table = compared[0].tables["episodes"]
    by_rule = table["listed_by"].str.startswith("pulses; peaks") & (table["p_pulses"] >= 0.75)
    assert table["robust"].equals(by_rule & (table["kept"] >= 0.8) & ~(table["sni"] < 3))
    robust = table["age"][table["robust"]]
    assert 2 <= len(robust) < len(table)
    assert matches(small.true_fires["age"], robust, small.record) >= 0.8 * len(robust)


@blank_figures()
def test_a_failure_is_named_and_the_page_says_what_is_not_independent(compared):
    result, folder = compared
    assert not result.converged
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in (
        "The method broken failed",
        "no licence",
        "not independent",
        "Slicing twice as thick would lose",
    ):
        assert words in page
    assert "<b>top" not in page
    assert ",'=<b>top," in (folder / "methods.csv").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(
        jaxchar.load(folder).tables["episodes"], result.tables["episodes"]
    )
    assert run("report", folder, "--log-axis").returncode == 0


def test_the_quick_lists_equal_those_of_whole_fits(small):
    session = Session(PulsesMethod())
    fits = {"pulses": comparison.fitted(small.record, session), "peaks": None}
    reruns = comparison.reruns(small.record, fits, session)
    assert len(reruns) == 12
    for rerun in reruns[2:6]:
        whole = jaxchar.fit(rerun.copy.record, model=rerun.method).fires["age"]
        assert rerun.ages.tolist() == whole.tolist()


def test_copies_lose_no_charcoal_and_no_pair_spans_a_gap(small):
    whole = small.record
    gap = 500.0 * (np.arange(len(whole)) > 50)
    record = dataclasses.replace(whole, age_top=whole.age_top + gap, age_bot=whole.age_bot + gap)
    half, other, *thick, top, bottom = (
        c.record for c in comparison.copies(np.random.default_rng(0), record, None)
    )
    assert (half.count + other.count).tolist() == record.count.tolist()
    for merged in thick:
        assert merged.count.sum() == record.count.sum()
        assert merged.duration.sum() == pytest.approx(record.duration.sum())
        assert merged.resolution == pytest.approx(2 * record.resolution, rel=0.01)
    assert (top.age_top[0], bottom.age_bot[-1]) == (record.age_top[0], record.age_bot[-1])


def test_noise_has_no_robust_episode_in_areas(tmp_path):
    ages, rng = np.arange(0, 3000, 12), np.random.default_rng(0)
    table = pd.DataFrame(
        {"depth": ages / 24, "age": ages, "Area (mm2)": rng.gamma(8, 0.1, len(ages)).round(3)}
    )
    table.to_csv(tmp_path / "noise.csv", index=False)
    done = run(
        "compare", tmp_path / "noise.csv", "--out", tmp_path / "out", "--no-report", "--quiet"
    )
    assert done.returncode == 0, done.stderr
    for words in ("none is robust", "does not suit peak analysis"):
        assert words in done.stdout
    assert "spline" in set(jaxchar.load(tmp_path / "out").tables["methods"]["method"])
