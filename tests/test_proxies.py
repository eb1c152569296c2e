"""Other series beside fire."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxchar
from benchmarks.syntheses import rejections
from jaxchar import InputError
from jaxchar.region import proxy_tests
from jaxchar.region.proxies import holm
from jaxchar.region.proxy_tests import correlate
from tests.conftest import run
from tests.unrendered import blank_figures

AGES, FIRES = np.arange(0, 3000, 10.0), np.array([15, 41, 77, 98, 140, 171, 222, 260])
IS_FIRE = np.isin(np.arange(300), FIRES)
RECORD = pd.DataFrame(
    {"depth": AGES / 10, "age": AGES, "count": 5 + np.arange(300) % 3 + 60 * IS_FIRE}
)
MARKER = jaxchar.Detector("marker", lambda record, _: (record.count > 30, 0 * record.count + 6))
NOISE = np.random.default_rng(0).normal(size=(2, 300)).round(2)
# It rises two samples above each fire, which is 20 years later.
SERIES = {"=erosion": NOISE[0] + 5 * np.roll(IS_FIRE, -2), "<b>pine": NOISE[1]}


def fitted(tmp_path, places, **options):
    pd.DataFrame(places | SERIES).to_csv(path := tmp_path / "proxy.csv", index=False)
    return jaxchar.fit(jaxchar.Record.from_frame(RECORD), model=MARKER, proxy=path, **options)


@pytest.mark.parametrize(
    "places",
    [{"Age (cal BP)": AGES + 2}, {"Year CE": 1948 - AGES}, {"Depth (mm)": AGES + 2}],
    ids=lambda places: next(iter(places)),
)
def test_a_planted_response_is_found_at_its_lag_by_age_or_by_depth(tmp_path, places):
    (tmp_path / "dates.csv").write_text("\n".join(["age_bp", *map(str, AGES[FIRES] + 2)]))
    tests = fitted(tmp_path, places, events=tmp_path / "dates.csv").tables["proxy_tests"]
    [row] = tests[tests["p_adjusted"] < 0.05].to_dict("records")
    assert (row["proxy"], row["test"], row["lag"]) == ("=erosion", "epochs", 20)
    assert row["response"] == pytest.approx(5, abs=3 / np.sqrt(len(FIRES)))


@blank_figures()
def test_the_report_counts_the_tests_and_keeps_names_as_text(tmp_path):
    result = fitted(tmp_path, {"age": AGES + 5}, out=tmp_path / "out")
    assert "6 tests of 2 series" in repr(result)
    assert "<b>pine" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ",'=erosion," in (tmp_path / "out/proxy_epochs.csv").read_text(encoding="utf-8")
    assert set(jaxchar.load(tmp_path / "out").tables["proxy_tests"]["proxy"]) == set(SERIES)


def test_columns_are_chosen_and_a_proxy_elsewhere_in_time_is_refused(tmp_path):
    values = fitted(tmp_path, {"age": AGES}, proxy_column="<B>pine").tables["proxy_values"]
    assert set(values["proxy"]) == {"<b>pine"}
    with pytest.raises(
        InputError, match="from 2,950 to 5,940 cal yr BP, and the charcoal from 0 to 3,000"
    ):
        fitted(tmp_path, {"age": AGES + 2950})
    with pytest.raises(InputError, match="no single column is named 'oak'"):
        fitted(tmp_path, {"age": AGES}, proxy_column="oak")
    RECORD.to_csv(tmp_path / "lake.csv", index=False)
    flags = ("--lags", 50, 75, "--model", "peaks", "--out", tmp_path / "out")
    done = run("fit", tmp_path / "lake.csv", *flags)
    assert "describes --proxy" in done.stderr


def test_a_network_and_a_composite_take_a_proxy_by_age(tmp_path):
    rng, climate = np.random.default_rng(0), np.convolve(NOISE[0], np.ones(5), "same")
    pd.DataFrame({"age": AGES + 5, "warmth": climate}).to_csv(
        path := tmp_path / "p.csv", index=False
    )
    counts = rng.poisson(10 * np.exp(climate / 3), (3, 300))
    records = [
        jaxchar.Record.from_frame(RECORD.assign(count=c), name=str(n)) for n, c in enumerate(counts)
    ]
    for result in (
        jaxchar.composite(records, proxy=path, bin=10, smooth=50),
        jaxchar.fit_network(
            [jaxchar.Site(record, 60, 10) for record in records], model=MARKER, proxy=path
        ),
    ):
        row = result.tables["proxy_tests"].set_index("test").loc["charcoal"]
        assert row["r"] > 0.8
        assert row["p_adjusted"] < 0.01


def test_the_correlation_is_spearman_s_and_holm_s_adjustment_is_the_usual_one():
    from statsmodels.stats.multitest import multipletests

    ours = correlate(np.random.default_rng(0), NOISE[0], NOISE[1:], 99)
    assert ours.r == pytest.approx(stats.spearmanr(*NOISE).statistic)
    p_values = np.array([0.04, 0.001, 0.3, 0.012, 0.011])
    np.testing.assert_allclose(holm(p_values), multipletests(p_values, method="holm")[1])


def test_the_response_is_the_plain_mean_at_each_lag_and_doubt_about_dates_shows():
    lags, rng = np.arange(-3, 6), np.random.default_rng(0)
    events = proxy_tests.Events(2, np.repeat([0, 1], len(FIRES)), AGES[np.r_[FIRES, FIRES + 1]])
    table = proxy_tests.superpose(rng, AGES, NOISE[0], events, lags, 199).table
    each = [NOISE[0][(FIRES + shift)[:, None] - lags].mean(axis=0) for shift in (0, 1)]
    np.testing.assert_allclose(table["response"], np.mean(each, axis=0))
    np.testing.assert_allclose(
        table["response_upper"] - table["response_lower"], 0.95 * np.ptp(each, axis=0)
    )


@pytest.mark.slow
def test_unrelated_red_noise_is_rejected_one_time_in_twenty():
    trials = 400
    shares = rejections(np.random.default_rng(1), 0.9, 0, trials)
    for test in ("correlation", "epochs"):
        assert abs(shares[test] - 0.05) < 3 * np.sqrt(0.05 * 0.95 / trials), test
    assert shares["plain_spearman"] > 0.3
