"""Whole fits through the Python interface."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxchar
from jaxchar import InputError, Record
from jaxchar.analysis.selection.design import make_design
from jaxchar.analysis.fires.history import History
from jaxchar.sampling import Info, diagnostics, driver, lake_kernel
from jaxchar.sampling.runtime.devices import Executor
from jaxchar.simulation import Scenario, simulate
from tests.conftest import PENALTIES


def share_matched(ages, others, years=25):
    return np.mean([np.abs(np.asarray(others) - age).min() <= years for age in ages])


def test_chopper_matches_the_reference_posterior(data):
    result = jaxchar.fit(
        jaxchar.read_record(data / "yukon/CP_charData.csv"),
        preset="itter2017",
        penalties=(300, 3e8),
    )
    error = (
        result.intervals["p_fire"] - pd.read_csv(data / "reference/CP_posterior.csv")["p_fire"]
    ).abs()
    assert result.converged and error.mean() <= 0.01 and error.max() <= 0.15


@pytest.fixture(scope="module")
def whole():
    simulation = simulate(Scenario(years=2500, background_count=12), seed=11)
    return simulation, jaxchar.fit(simulation.record)


def test_default_fit_searches_the_grid_and_finds_true_fires(whole):
    simulation, result = whole
    cells = result.tables["penalties"]
    assert result.converged and len(cells) == 25 and cells["chosen"].sum() == 1
    assert (cells["loss_mcse"] > 0).all() and (cells["sigma2_b"] < cells["sigma2_f"]).all()
    assert share_matched(result.fires["age"], simulation.true_fires["age"]) >= 0.8


def test_half_a_record_finds_the_whole_fit_s_fires(whole):
    simulation, result = whole
    half = jaxchar.fit(simulation.record, age_range=(0, 1250))
    assert share_matched(result.fires.query("age < 1250")["age"], half.fires["age"]) >= 0.85


def test_halving_the_volume_makes_no_fire_appear_or_vanish(whole):
    simulation, result = whole
    frame = simulation.record.to_frame()
    stretch = frame.index[70:180]
    frame.loc[stretch, "volume"] /= 2
    frame.loc[stretch, "count"] = np.random.default_rng(0).binomial(frame["count"][stretch], 0.5)
    thinned = jaxchar.fit(Record.from_frame(frame))
    for one, other in ((result, thinned), (thinned, result)):
        assert share_matched(one.fires.query("probability > 0.95")["age"], other.fires["age"]) == 1


def monte_carlo_distance(first, second):
    draws = [result.draws["small"].posterior["p_fire"].to_numpy() for result in (first, second)]
    varies = draws[0].std(axis=(0, 1)) > diagnostics.LEAST_SD
    errors = [d.std(axis=(0, 1)) / np.sqrt(diagnostics.effective_size(d)) for d in draws]
    return np.abs((draws[0].mean(axis=(0, 1)) - draws[1].mean(axis=(0, 1))) / np.hypot(*errors))[
        varies
    ].max()


@pytest.mark.parametrize("options", [{"seed": 5}, {"precision": "float64"}])
def test_seed_and_precision_change_only_monte_carlo_error(small, small_fit, options):
    other = jaxchar.fit(small.record, penalties=PENALTIES, **options)
    assert 0 < monte_carlo_distance(small_fit, other) < 4.5
    assert other.summary["mean_fri"][0] == pytest.approx(small_fit.summary["mean_fri"][0], rel=0.05)


def test_one_seed_settles_a_tie_between_thresholds(small, small_fit, monkeypatch):
    monkeypatch.setattr("jaxchar.analysis.lake.is_contested", lambda _: True)
    thresholds = {
        jaxchar.fit(small.record, penalties=PENALTIES, seed=seed).summary["threshold"][0]
        for seed in (1, 2)
    }
    assert thresholds == {small_fit.summary["threshold"][0]}


@pytest.mark.parametrize("options", [{"penalties": PENALTIES}, {"model": "events"}])
@pytest.mark.parametrize("fires", [0, 1])
def test_too_few_fires_give_no_fri(small, fires, options, tmp_path):
    count = np.random.default_rng(0).poisson(0.8 * small.record.duration) + 200.0 * fires * (
        np.arange(120) == 60
    )
    result = jaxchar.fit(dataclasses.replace(small.record, count=count), **options)
    row = result.summary.iloc[0]
    assert (
        row["n_fires"] == fires
        and np.isnan(row[["mean_fri", "fri_lower", "fri_upper"]].astype(float)).all()
    )
    assert "no fire return interval can be estimated" in repr(result)
    result.save(tmp_path)
    assert len(jaxchar.load(tmp_path).fires) == fires


def test_events_model_puts_two_fires_in_one_broad_peak(small):
    shape = np.zeros(120)
    shape[[15, 40, 70, 72, 100]] = 150
    mean = 0.8 * small.record.duration + np.convolve(
        shape, [0.05, 0.1, 0.25, 0.5, 0.1, 0, 0], "same"
    )
    record = dataclasses.replace(
        small.record, count=np.random.default_rng(0).poisson(mean).astype(float)
    )
    result = jaxchar.fit(record, model="events")
    assert result.converged and "do not stand apart" not in repr(result)
    np.testing.assert_allclose(result.fires["age"], record.midpoint[[15, 40, 70, 72, 100]], atol=15)


def test_events_model_warns_when_bursts_may_pass_for_fires(small):
    """Log-normal red noise, as rough as the background of real cores."""
    rng = np.random.default_rng(0)
    noise = signal.lfilter([0.7], [1, -0.7], rng.normal(size=120))
    count = rng.poisson(small.record.duration * np.exp(noise)).astype(float)
    result = jaxchar.fit(
        dataclasses.replace(small.record, count=count), model="events", max_sweeps=600
    )
    assert "do not stand apart" in repr(result)


def test_chains_that_disagree_get_a_hotter_ladder(small, monkeypatch):
    diagnose = History.diagnose

    def stuck_with_eight_chains(history, fit):
        return diagnostics.Diagnostics(2.0, 9.0) if len(fit) == 8 else diagnose(history, fit)

    monkeypatch.setattr(History, "diagnose", stuck_with_eight_chains)
    monkeypatch.setattr("jaxchar.analysis.lake._SWEEPS_BEFORE_HEATING", 100)
    result = jaxchar.fit(small.record, penalties=PENALTIES)
    assert result.converged and result.run["records"]["small"]["replicas"] == 8


def test_memory_stops_growing_with_sweeps(small):
    model = make_design(small.record, jaxchar.Settings()).model(PENALTIES)
    schedule = driver.Schedule(8, 3000, 100, 1.05, warm_up=(25,), first_thinning=1, patience=10**6)
    running = driver.Driver(Executor(), lake_kernel.sampler(4), model, schedule, 0)
    run, most = running.start(), 0
    while not run.finished:
        running.advance(run, lambda _: driver.UNCHECKED)
        most = max(most, len(run.kept), len(run.snapshots))
    assert run.sweeps >= 3000 and most * driver.DRAWS_PER_CHUNK <= schedule.most_draws


def test_lessons_recall_whole_ladders_from_earlier_rounds():
    def count_sweeps(key, state, model, proposals):
        info = Info(state.step_size, state.step_size, state.step_size)
        return state._replace(position=state.position + 10, sweep=state.sweep + 1), info

    sampler = driver.Sampler(count_sweeps, lambda *_: np.arange(8.0) % 4, lambda *_: (), 4)
    schedule = driver.Schedule(4, 300, 100, 1.05, warm_up=(25, 25), memory=8)
    running = driver.Driver(Executor(), sampler, (), schedule, 0)
    run = running.start()
    while not running.is_warm(run):
        running.advance(run, lambda _: driver.UNCHECKED)
    sweep, rung = np.divmod(run.lessons, 10)
    assert list(sweep) == [25] * 8 + [50] * 16 and list(rung) == [0, 1, 2, 3] * 6


@pytest.mark.parametrize(
    "options",
    [
        {"penalties": (5, 1)},
        {"penalties": (1, float("nan"))},
        {"chains": 2},
        {"knots": 10**9},
        {"threshold": 1.5},
        {"seed": -1},
        {"preset": "other"},
        {"model": "events", "preset": "itter2017"},
        {"age_range": (5000, 6000)},
        {"background_grid": [9], "foreground_grid": [1]},
    ],
)
def test_bad_settings_are_refused(small, options):
    with pytest.raises(InputError):
        jaxchar.fit(small.record, **options)


def test_a_record_that_fails_does_not_cost_the_others(small):
    later = dataclasses.replace(
        small.record,
        name="later",
        age_top=small.record.age_top + 9000,
        age_bot=small.record.age_bot + 9000,
    )
    result = jaxchar.fit([later, small.record], penalties=PENALTIES, age_range=(0, 2000))
    assert result.summary["record"].tolist() == ["small"] and "later" in result.run["failures"][0]
