"""The pulses model's analysis, as a user meets it."""

import dataclasses
import itertools

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, special, stats

import jaxchar
from benchmarks import scoring
from jaxchar import output
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.model import arrays
from jaxchar.notes import warnings_among
from jaxchar.records import AgeModel
from jaxchar.results.storage import table_names
from jaxchar.simulation import Scenario, simulate
from scripts import fit_rule
from tests.conftest import matches, run
from tests.unrendered import blank_figures


def fit(records, **options):
    return jaxchar.fit(records, model="pulses", **options)


def warnings(result):
    notes = [note for about in result.run["records"].values() for note in about["notes"]]
    return " ".join(warnings_among(notes))


@pytest.fixture(scope="module")
def lake():
    return simulate(Scenario(years=3000, sample_years=6), seed=1, name="lake")


@pytest.fixture(scope="module")
def result(lake):
    return fit(lake.record)


def test_gaussian_sums_equal_dense_ones():
    rng = np.random.default_rng(0)
    age = np.cumsum(np.r_[rng.exponential(10, 150), 1e9, rng.exponential(30, 150)])
    values = rng.random((2, len(age)))
    dense = values @ np.exp(-0.5 * (np.subtract.outer(age, age) / 100) ** 2)
    np.testing.assert_allclose(arrays.gaussian_sums(age, values, 100), dense, rtol=2e-3)


def test_shares_equal_dense_ones():
    rng = np.random.default_rng(0)
    cells = np.cumsum(rng.random(80)).reshape(-1, 2).T
    spans = np.sort(rng.uniform(-5, 45, (2, 30)), axis=0)
    inside = np.minimum.outer(spans[1], cells[1]) - np.maximum.outer(spans[0], cells[0])
    dense = np.maximum(inside, 0) / (cells[1] - cells[0])
    np.testing.assert_allclose(arrays.shares_within(cells, spans).toarray(), dense, atol=1e-6)


def test_fires_are_found_and_the_tables_agree(lake, result):
    row, pulses, fires = result.summary.iloc[0], result.tables["pulses"], result.fires
    hits = matches(lake.true_fires["age"], fires["age"], lake.record)
    assert 2 * hits / (len(fires) + len(lake.true_fires)) > 0.7
    assert not warnings(result)
    assert tuple(result.tables) == table_names({"model": "pulses"}, False)
    assert list(pulses)[:6] == ["record", "age", "age_lower", "age_upper", "size", "p_local"]
    assert fires["age"].tolist() == pulses["age"][pulses["p_local"] >= 0.45].tolist()
    assert ((pulses["age_lower"] <= pulses["age"]) & (pulses["age"] <= pulses["age_upper"])).all()
    assert result.intervals["p_fire"].sum() == pytest.approx(pulses["p_local"].sum(), rel=0.05)
    assert row["mean_n_fires"] == pytest.approx(len(fires), rel=0.1)
    assert row["fri_lower"] < lake.scenario.fri < row["fri_upper"]
    assert row["mean_fri"] == pytest.approx(3000 / len(fires), rel=0.15)
    assert row["verdict"] == "fires"
    assert (fires["pieces"] > fires["background_pieces"]).all()
    assert row["expected_fires"] == pytest.approx(len(fires), rel=0.15)
    lines = result.tables["lines"]
    assert lines["line"].is_monotonic_increasing
    assert lines["mean_n_fires"].is_monotonic_decreasing


def test_the_seed_hardly_matters(lake, result):
    pd.testing.assert_frame_equal(fit(lake.record).tables["pulses"], result.tables["pulses"])
    other = fit(lake.record, seed=2**40)
    assert other.summary["mean_fri"][0] == pytest.approx(result.summary["mean_fri"][0], rel=0.02)
    change = other.tables["frequency"]["frequency"] / result.tables["frequency"]["frequency"] - 1
    assert 0 < change.abs().max() < 0.1


def test_units_of_volume_change_nothing(lake, result):
    other = fit(dataclasses.replace(lake.record, volume=1000 * lake.record.volume))
    assert other.summary["mean_fri"][0] == pytest.approx(result.summary["mean_fri"][0], rel=0.01)


def test_most_real_cores_hold_when_sliced_twice_as_thick(data):
    cores = scoring.records("cores")
    whole, merged = (fit(c).summary["mean_fri"] for c in (cores, list(map(scoring.merged, cores))))
    thinned = fit(list(map(scoring.thinned, cores))).summary["mean_fri"]
    assert (merged / whole - 1).abs().median() < 0.2
    assert (thinned / whole - 1).abs().median() < 0.1
    assert whole.max() > 2.5 * whole.min()  # A constant would hold too. Tundra cores get none.


def test_each_episode_s_terms_give_its_probability(result):
    fires, weights = result.fires, stored_rule()["weights"]
    terms = fires[["size_term", "contrast_term", "support_term"]].sum(axis=1)
    np.testing.assert_allclose(special.expit(weights["constant"] + terms), fires["probability"])
    np.testing.assert_allclose(
        fires["size_term"], weights["size"] * np.log((fires["size"] + 2) / 25)
    )
    np.testing.assert_allclose(fires["support_term"], weights["support"] * fires["support"])


def test_support_is_the_ensemble_s(lake, result):
    peaks = jaxchar.fit(lake.record, model="peaks").fires
    both = peaks.merge(result.tables["pulses"], on="age")
    assert len(both) > 0.7 * len(peaks)
    assert (both["support_x"] - both["support_y"]).abs().median() < 0.05


def test_the_threshold_sets_the_cut_and_the_fri_follows(lake, result):
    strict, pulses = fit(lake.record, threshold=0.8), result.tables["pulses"]
    assert strict.fires["age"].tolist() == pulses["age"][pulses["p_local"] >= 0.8].tolist()
    assert strict.summary["mean_fri"][0] > 1.1 * result.summary["mean_fri"][0]
    assert fit(lake.record, threshold=1).fires.empty


def test_episodes_do_not_depend_on_what_is_far_from_them(lake, result):
    count = lake.record.count.copy()
    count[np.searchsorted(lake.record.midpoint, 2200) :][:1] = 100 * count.max()
    whole = result.fires["age"][result.fires["age"] < 1700]
    for other in (
        fit(lake.record, age_range=(0, 2000)),
        fit(dataclasses.replace(lake.record, count=count)),
    ):
        assert len(set(whole) ^ set(other.fires["age"][other.fires["age"] < 1700])) <= 1
    assert len(whole) > 1


def test_an_absurd_sample_is_named_by_its_row(lake):
    frame = lake.record.to_frame()
    frame.loc[frame["count"].idxmax(), "count"] *= 100
    notes = " ".join(jaxchar.Record.from_frame(frame).notes)
    assert f"Warning: row {frame['count'].idxmax() + 1} holds" in notes


def test_a_stretch_of_noise_is_named_and_its_episodes_marked():
    rng = np.random.default_rng(0)
    count = np.r_[rng.poisson(20 + 300 * (np.arange(200) % 15 == 7)), rng.uniform(5, 200, 200) // 1]
    frame = pd.DataFrame({"age_top": 10 * np.arange(400), "count": count})
    fitted = fit(jaxchar.Record.from_frame(frame))
    marked = fitted.fires["age"][fitted.fires["low_signal"]]
    assert marked.min() > 1700
    assert f"marked low_signal: {len(marked)}." in repr(fitted)


@pytest.mark.slow
def test_the_script_finds_the_stored_rule_on_other_lakes():
    lakes = list(filter(None, map(fit_rule.measured, itertools.islice(fit_rule.seeds(50_000), 80))))
    again, stored = fit_rule.fitted(lakes), stored_rule()
    terms = pd.concat(pd.DataFrame(lake.terms) for lake in lakes)
    ours, theirs = (special.expit(terms @ pd.Series(rule["weights"])) for rule in (again, stored))
    assert np.abs(ours.to_numpy() - theirs.to_numpy()).mean() < 0.03


def test_a_gap_holds_no_fires_and_no_years(lake, result):
    frame = lake.record.to_frame()
    broken = jaxchar.Record.from_frame(frame[(frame["age_bot"] < 1000) | (frame["age_top"] > 2000)])
    fitted = fit(broken)
    assert not fitted.tables["pulses"]["age"].between(1000, 2000).any()
    assert fitted.intervals["section"].max() == 1
    row = fitted.summary.iloc[0]
    assert row["mean_fri"] == pytest.approx(2000 / row["n_fires"], rel=0.2)


@pytest.mark.parametrize(
    "columns", [("age_top", "count"), ("age_top", "age_bot", "volume", "count")], ids=len
)
def test_records_without_depths(lake, result, columns):
    fitted = fit(jaxchar.Record.from_frame(lake.record.to_frame()[list(columns)]))
    assert abs(len(fitted.fires) - len(result.fires)) <= 4


@pytest.mark.parametrize(
    "count", [np.eye(40)[20], np.full(40, 5), np.full(40, 9_000_000), 5e6 * np.eye(40)[0]]
)
@blank_figures()
def test_extreme_counts_give_a_result_and_a_warning(count, tmp_path):
    frame = pd.DataFrame({"age_top": 10.0 * np.arange(40), "count": count})
    fitted = fit(jaxchar.Record.from_frame(frame), out=tmp_path)
    assert np.isfinite(fitted.intervals[["fitted", "p_fire"]]).all(axis=None)
    assert len(fitted.fires) <= 1
    assert "no fire return interval" in warnings(fitted)
    assert " nan" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_longest_record_gives_the_same_fires_as_a_part_of_it():
    record = simulate(Scenario(years=100_000, sample_years=5)).record
    whole, part = (fit(record, age_range=ages).fires["age"] for ages in (None, (0, 6000)))
    assert len(record) == 20_000
    assert matches(whole[whole < 6000], part, record) > 0.85 * len(part) > 20


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (Scenario(local_fires=False), "stand out"),
        (Scenario(sample_years=45), "too coarse"),
    ],
)
def test_unsuitable_records_are_warned_of(scenario, words):
    assert words in warnings(fit(simulate(scenario).record))


@pytest.mark.parametrize("years", [8, 75])
@pytest.mark.parametrize("scatter", [0, 1])
def test_noise_has_no_fires_and_no_fri(years, scatter):
    trend = 20 * np.exp(0.4 * np.sin(np.arange(200) / 25))
    count = np.random.default_rng(0).negative_binomial(20, 20 / (20 + trend)) if scatter else 22
    fitted = fit(
        jaxchar.Record.from_frame(pd.DataFrame({"age_top": years * np.arange(200), "count": count}))
    )
    assert fitted.fires.empty
    assert fitted.tables["changes"].empty
    assert fitted.summary["mean_fri"].isna().all()
    assert fitted.tables["zones"]["mean_fri"].isna().all()
    assert "do not stand out from noise" in warnings(fitted)


def test_the_fri_follows_the_record_from_dry_forest_to_tundra():
    scenarios = [
        Scenario(years=years, sample_years=years / 500, fri=fri, peak_years=fri)
        for fri, years in ((30, 1500), (300, 6000), (3000, 12_000))
    ]
    summary = fit([simulate(regime, name=str(regime.fri)).record for regime in scenarios]).summary
    assert summary["mean_fri"].is_monotonic_increasing
    assert summary["mean_fri"][1] > 2 * summary["mean_fri"][0]


def test_one_fire_gives_no_fri():
    count = 1 * (np.random.default_rng(0).random(500) < 0.3)
    count[250:253] += [10, 60, 15]
    frame = pd.DataFrame({"age_top": 12 * np.arange(500), "count": count})
    fitted = fit(jaxchar.Record.from_frame(frame))
    row = fitted.summary.iloc[0]
    assert (row["n_fires"], row["verdict"]) == (1, "few fires")
    assert np.isnan(row["mean_fri"])


def test_samples_as_long_as_the_fri_are_not_trusted():
    fitted = fit(simulate(Scenario(years=20_000, sample_years=100, fri=60)).record)
    assert fitted.summary["verdict"][0] in ("noise", "too coarse")


def test_a_user_s_prior_replaces_ours(lake):
    fitted = fit(lake.record, fri_prior=(20, 6000))
    intervals, years = len(fitted.fires) - 1, np.ptp(fitted.fires["age"])
    exact = stats.invgamma.ppf([0.025, 0.975], 20 + intervals, scale=6000 + years)
    np.testing.assert_allclose(fitted.summary[["fri_lower", "fri_upper"]].iloc[0], exact, rtol=0.06)


def test_a_strong_prior_is_warned_of(lake):
    assert "your --fri-prior sets" in warnings(fit(lake.record, fri_prior=(100, 40_000)))


def test_the_check_of_scatter_can_pass_and_fail_both_ways(lake, result):
    assert 0.01 < result.summary["dispersion_p_value"][0] < 0.99
    count = lake.record.count
    wild = np.round(np.random.default_rng(0).lognormal(3, 2, len(count)))
    for altered, words in (
        (wild, "scatter more"),
        (np.round(ndimage.gaussian_filter1d(count, 3)), "smoother"),
    ):
        assert words in warnings(fit(dataclasses.replace(lake.record, count=altered)))


@pytest.mark.slow
def test_red_noise_has_no_fires(data):
    fitted = fit(jaxchar.read_record(data / "forms/redNoise_charData.csv"))
    assert "stand out" in warnings(fitted)
    assert len(fitted.fires) <= 2


def test_an_age_ensemble_widens_dates_and_the_fri(lake, result):
    record, rng = lake.record, np.random.default_rng(0)
    depth, age = np.r_[0, record.depth_bot], np.r_[0, record.age_bot]
    draws = rng.lognormal(0, 0.25, (200, 1)) * age
    model = AgeModel(depth=depth, age=age, lower=None, upper=None, draws=draws)
    fitted = fit(dataclasses.replace(record, age_model=model))
    for table, lower, upper, factor in (
        ("fires", "age_lower", "age_upper", 10),
        ("summary", "fri_lower", "fri_upper", 1.1),
    ):
        exact, loose = (r.tables[table][upper] - r.tables[table][lower] for r in (result, fitted))
        assert loose.median() > factor * exact.median()


@blank_figures()
def test_the_command_saves_what_loads_again(small_file, tmp_path):
    done = run("fit", small_file, "--model", "pulses", "--out", tmp_path, "--chains", 4)
    assert done.returncode == 0
    assert "fire episodes, one every" in done.stdout
    saved = jaxchar.load(tmp_path)
    assert "--chains, since pulses runs no chains" in saved.run["notes"][0]
    draws = arviz.from_netcdf(tmp_path / "small.nc").posterior
    assert draws["pulse_size"].shape == (1, 1000, len(saved.tables["pulses"]))
    report = (tmp_path / "report.html").read_bytes()
    assert b"R-hat" not in report.split(b"<body>")[1].split(b"data:image")[0]
    assert run("report", tmp_path).returncode == 0
    assert (tmp_path / "report.html").read_bytes() == report


def test_plots_of_the_line_need_the_pulses_model(result, small):
    assert output.plot_pulses(result).get_yscale() == "log"
    with pytest.raises(jaxchar.InputError, match="pulses"):
        output.plot_fri_against_line(jaxchar.fit(small.record, model="peaks"))
