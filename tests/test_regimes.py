"""Fire frequency through time under the pulses model, and its changes."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar import output
from jaxchar.fitting.session import Session
from jaxchar.methods.pulses import PulsesMethod, frequency, history, regimes, words
from jaxchar.methods.pulses.lake import fit_pulses
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.records import AgeModel
from jaxchar.simulation import Scenario, simulate, simulate_network

STEADY = Scenario(years=7000, fri=70, peak_years=100, background_count=15)
CHANGED = dataclasses.replace(STEADY, changes=((3500, 280),))


def fit(records, **options):
    return jaxchar.fit(records, model="pulses", **options)


@pytest.fixture(scope="module")
def three_bins():
    """A likelihood, the moves, and the joint law of every path, by enumeration."""
    laws = stored_rule().regime_laws._replace(jumps=1.0)
    likelihood = -((regimes.LEVELS - np.array([[0.6], [0.2], [-0.8]])) ** 2) / 0.4
    moves, first = regimes.transitions(laws, 400.0, 0.4), np.exp(-((regimes.LEVELS / 0.8) ** 2) / 2)
    joint = np.einsum("a,a,b,c,jab,kbc->abcjk", first, *np.exp(likelihood), moves, moves)
    return likelihood, moves, joint / joint.sum()


def test_marginals_equal_those_of_every_path(three_bins):
    likelihood, moves, joint = three_bins
    np.testing.assert_allclose(moves.sum(axis=(0, 2)), 1)
    level, jump = regimes.marginals(likelihood, moves)
    np.testing.assert_allclose(level, [np.einsum(f"abcjk->{a}", joint) for a in "abc"], atol=1e-12)
    np.testing.assert_allclose(jump, [np.einsum(f"abcjk->{a}", joint)[1] for a in "jk"])


def test_drawn_paths_have_the_exact_joint_moments(three_bins):
    likelihood, moves, joint = three_bins
    paths = regimes.draw_paths(np.random.default_rng(0), likelihood, moves, 40_000)
    drawn = [np.ones(40_000), *paths.level.T, *paths.jumped.T.astype(float)]
    grid = [1, *np.meshgrid(*[regimes.LEVELS] * 3, [0, 1], [0, 1], indexing="ij")]
    for a, b in list(itertools.combinations_with_replacement(range(6), 2))[1:]:
        product = drawn[a] * drawn[b]
        assert abs(product.mean() - (joint * grid[a] * grid[b]).sum()) < 4 * product.std() / 200


def test_a_change_reports_the_share_of_draws_that_hold_it():
    """Three in five draws jump from an FRI of 300 to one of 100, at about 2,000 years."""
    rng, edges = np.random.default_rng(0), np.arange(0, 4001, 50.0)
    at, has = rng.integers(38, 43, (1000, 1)), np.arange(1000)[:, None] < 600
    level = -np.log(3) * (has & (np.arange(80) >= at))
    paths = regimes.Paths(level, np.diff(level) != 0)
    bins = regimes.binned(edges, np.full(80, 0.3), np.full(80, 50.0))
    drawn = frequency.History(bins, paths, 100 / np.exp(level).mean(axis=1), edges[None])
    [row] = frequency.changes(rng, drawn).to_dict("records")
    found = [row[name] for name in ("probability", "fri_older", "fri_younger", "ratio")]
    np.testing.assert_allclose(found, [0.6, 300, 100, 3])
    assert 1875 < row["age_lower"] < 1900 and 2100 < row["age_upper"] < 2125


@pytest.fixture(scope="module")
def lake():
    return simulate(CHANGED, seed=0, name="lake")


@pytest.fixture(scope="module")
def result(lake):
    return fit(lake.record, zones=[3500])


def test_a_change_is_dated_and_sized(result):
    row = result.tables["changes"].sort_values("probability").iloc[-1]
    assert row["probability"] > 0.5 and row["age_lower"] < 3500 < row["age_upper"]
    assert 1.5 < row["ratio_lower"] < 4 < row["ratio_upper"]
    zones = result.tables["zone_comparisons"].iloc[0]
    assert zones["ratio_lower"] < 1 / 4 < zones["ratio_upper"] < 0.7


def test_a_change_that_the_peaks_contradict_is_warned_of(lake, result):
    fitted = fit_pulses(lake.record, Session(PulsesMethod()))
    changes = result.tables["changes"].nlargest(1, "probability")
    assert not history.change_notes(fitted, changes)
    [note] = history.change_notes(fitted, changes.assign(ratio=1 / changes["ratio"]))
    assert "goes the other way" in note


def test_unlikely_steps_that_go_one_way_are_called_gradual():
    def said(*ratios):
        table = pd.DataFrame({"age": [1e3, 3e3, 5e3], "probability": 0.4, "ratio": ratios})
        return words._changes(table, 2.5, "The record shows")

    assert "more frequent gradually" in said(2, 3, 2) and "been missed" in said(2, 0.4, 2)


def test_the_curve_the_zones_and_the_mean_agree(result):
    row, curve, zones = result.summary.iloc[0], result.tables["frequency"], result.tables["zones"]
    assert 1000 / curve["frequency"].mean() == pytest.approx(row["mean_fri"], rel=0.08)
    assert zones["expected_fires"].sum() == pytest.approx(row["expected_fires"], rel=0.05)
    by_zone = 1000 / curve.groupby(curve["age"] > 3500)["frequency"].mean()
    np.testing.assert_allclose(by_zone, zones["mean_fri"], rtol=0.1)


def test_an_age_ensemble_widens_a_change_s_bounds(lake, result):
    depth, age = np.r_[0, lake.record.depth_bot], np.r_[0, lake.record.age_bot]
    draws = np.random.default_rng(0).lognormal(0, 0.2, (200, 1)) * age
    loose = fit(dataclasses.replace(lake.record, age_model=AgeModel(depth, age, draws=draws)))
    exact, loose = (
        r.tables["changes"].sort_values("probability").iloc[-1] for r in (result, loose)
    )
    assert loose["age_upper"] - loose["age_lower"] > 1.4 * (exact["age_upper"] - exact["age_lower"])


def halves(scenario, step):
    records = [simulate(scenario, seed=seed, name=str(seed)).record for seed in range(8)]
    stepped = [
        dataclasses.replace(r, volume=r.volume * np.where(r.age_top > 3500, step, 1))
        for r in records
    ]
    tables = fit(stepped, zones=[3500]).tables
    return np.log(tables["zone_comparisons"]["ratio"]), tables["changes"]["probability"]


@pytest.mark.slow
def test_a_step_in_delivery_is_no_change_and_a_change_is_found_at_most_of_its_size():
    ratio, probability = halves(STEADY, 3)
    # A little of the step does leak into the ratio: see docs/detection.md.
    assert abs(ratio.mean()) < np.log(3) / 4 and (probability > 0.5).sum() <= 1
    ratio, probability = halves(CHANGED, 1)
    assert 0.7 <= -ratio.mean() / np.log(4) <= 1.3 and (probability > 0.5).sum() >= 6


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="A fourfold change reads as about threefold.")
def test_a_change_is_found_at_its_whole_size():
    ratio, _ = halves(CHANGED, 1)
    assert abs(ratio.mean() + np.log(4)) < 3 * ratio.sem()


def test_the_report_states_the_change_and_not_the_default_halves(lake, result, tmp_path):
    pages = []
    for name, one in (("zones", result), ("halves", fit(lake.record))):
        one.save(tmp_path / name)
        pages.append((tmp_path / name / "report.html").read_text(encoding="utf-8"))
        pd.testing.assert_frame_equal(
            jaxchar.load(tmp_path / name).tables["changes"], one.tables["changes"]
        )
    assert all("times more frequent about" in page for page in pages)
    assert ["times zone 2" in page for page in pages] == [True, False]


def test_the_figure_clips_nothing(result):
    ax, curve = output.plot_fri_through_time(result), result.tables["frequency"]
    shown = np.r_[curve["fri_lower"], curve["fri_upper"], np.diff(result.fires["age"])]
    assert ax.get_ylim()[0] < shown.min() and shown.max() < ax.get_ylim()[1]


@pytest.mark.slow
def test_lakes_together_date_a_change_more_surely_than_each():
    scenario = Scenario(years=5000, fri=150, changes=((2500, 375),))
    tables = jaxchar.fit_network(simulate_network(8, scenario, seed=0).sites, model="pulses").tables
    shared = tables["regional_changes"].sort_values("probability").iloc[-1]
    assert shared["age_lower"] < 2500 < shared["age_upper"] and shared["records"] == 8
    assert shared["probability"] > tables["changes"].groupby("record")["probability"].max().median()
    assert tables["regional_frequency"]["frequency"].iloc[[10, -10]].diff().iloc[1] < 0


def test_a_record_with_few_fires_claims_no_power_to_see_a_change():
    laws, edges = stored_rule().regime_laws, np.arange(0, 9001, 100.0)
    few, many = (
        regimes.binned(edges, np.random.default_rng(0).poisson(rate, 90) + 1e-9, np.full(90, 100.0))
        for rate in (0.03, 1.5)
    )
    assert frequency.smallest_change(many, laws._replace(contrast=1.0, contrast_power=0)) <= 3
    assert not frequency.smallest_change(few, laws._replace(contrast=1.0, contrast_power=0)) <= 3


def test_the_regional_curve_agrees_with_the_lakes_over_their_own_years():
    sites = simulate_network(3, CHANGED, seed=0).sites
    sites[1:] = [dataclasses.replace(s, record=s.record.between(0, 2000)) for s in sites[1:]]
    found = jaxchar.fit_network(sites, model="pulses")
    curve = found.tables["regional_frequency"]
    own = [1000 / curve["frequency"][curve["age"] <= end].mean() for end in (7000, 2000, 2000)]
    pooled = found.summary["pooled_fri"]
    assert own[0] > 1.3 * own[1]
    assert abs(np.log(own).mean() - np.log(pooled).mean()) < 0.1
