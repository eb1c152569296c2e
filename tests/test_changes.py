"""Changes in how often episodes came and in how much charcoal arrived, whatever the method."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxchar
from jaxchar import Detector, Record, Site, output
from jaxchar.history import changes
from jaxchar.output import sentences
from jaxchar.records import AgeModel
from jaxchar.simulation import Scenario, simulate
from tests.unrendered import blank_figures

TALL = Detector("tall", lambda record, _: (record.count > 100, np.minimum(record.count, 20)))


def lake(young=60, old=240, years=6000, name="lake", seed=0, level=(20, 20), thickness=(1, 1)):
    """Tall peaks at these intervals, and this steady charcoal, since and before 3,000 years ago."""
    ages, rng = np.arange(0.0, years, 10), np.random.default_rng(seed)
    is_old = 1 * (ages >= 3000)
    is_fire = np.diff(np.floor(np.cumsum(10 / np.array([young, old])[is_old])), prepend=0) > 0
    count = rng.poisson(np.array(level)[is_old]) + 101 * np.roll(is_fire, seed)
    depth = np.r_[0, np.cumsum(np.array(thickness)[is_old])]
    frame = pd.DataFrame({"depth_top": depth[:-1], "depth_bot": depth[1:], "age_top": ages})
    return Record.from_frame(frame.assign(age_bot=ages + 10, volume=1, count=count), name=name)


@pytest.fixture(scope="module")
def result():
    return jaxchar.fit(lake(), model=TALL, zones=[3000])


def likely(table):
    return table[table["probability"] >= changes.LIKELY].to_dict("records")


def test_drawn_divisions_have_their_exact_probabilities():
    rng, draws = np.random.default_rng(0), 40_000
    evidence, every = rng.normal(size=(6, 6)), list(itertools.product([0, 1], repeat=4))
    edges = [np.flatnonzero([1, *steps, 1]) for steps in every]
    exact = special.softmax([(evidence[e[:-1], e[1:]] - 0.5).sum() for e in edges])
    drawn = changes.draw_stretches(rng, evidence, -0.5, draws)
    code = np.bincount(drawn.draw, (drawn.top > 0) * 2.0 ** (4 - drawn.top)).astype(int)
    assert (np.abs(np.bincount(code) / draws - exact) < 4 * np.sqrt(exact / draws)).all()
    assert (drawn.top[1:] == drawn.bottom[:-1])[np.diff(drawn.draw) == 0].all()


def test_a_change_reports_the_share_of_draws_that_hold_it():
    """Three in five draws step up threefold, at about 2,000 years."""
    rng, rows = np.random.default_rng(0), []
    for draw, at in enumerate(rng.integers(38, 43, 1000)):
        rows += [(draw, 0, at, np.log(3)), (draw, at, 80, 0)] if draw < 600 else [(draw, 0, 80, 0)]
    *places, level = np.transpose(rows)
    drawn = changes.DrawnStretches(1000, *np.array(places, int))
    table = changes.gathered(rng, drawn, level, np.arange(0, 4001, 50.0)[None])
    np.testing.assert_allclose(
        table[["probability", "older", "younger", "ratio"]], [[0.6, 1, 3, 3]]
    )
    np.testing.assert_allclose(table[["age_lower", "age_upper"]], [[1881, 2119]], atol=6)


def test_a_change_in_episodes_is_dated_and_sized(result):
    [row] = likely(result.tables["changes"])
    assert row["age_lower"] < 3000 < row["age_upper"]
    assert 1 < row["ratio_lower"] < 4 < row["ratio_upper"]
    assert row["ratio"] == pytest.approx(row["fri_older"] / row["fri_younger"])
    zones = result.tables["zone_comparisons"].iloc[0]
    assert zones["ratio"] == pytest.approx(1 / 4, rel=0.1)
    assert zones["probability_differ"] > 0.99


def test_a_step_in_delivery_is_a_change_in_charcoal_alone():
    fitted = jaxchar.fit(lake(200, 200, level=(10, 50)), model=TALL)
    [row] = likely(fitted.tables["charcoal_changes"])
    assert row["age_lower"] < 3000 < row["age_upper"]
    assert row["ratio"] < 0.5
    assert not likely(fitted.tables["changes"])
    assert "less plentiful since" in repr(fitted)
    assert "bends" not in repr(fitted)


def test_a_bend_in_the_age_model_is_pointed_out():
    fitted = jaxchar.fit(lake(200, 200, thickness=(3, 1)), model=TALL)
    assert "the age model bends there: sediment has built up 3.0 times faster" in repr(fitted)


def test_a_steady_record_has_neither_change_however_long():
    tables = jaxchar.fit(lake(300, 300, years=130_000), model=TALL, draws=False).tables
    assert not likely(tables["changes"])
    assert not likely(tables["charcoal_changes"])


def test_an_age_ensemble_widens_a_change_s_bounds(result):
    record = lake()
    depth, age = np.r_[0, record.depth_bot], np.r_[0, record.age_bot]
    draws = np.random.default_rng(0).lognormal(0, 0.2, (200, 1)) * age
    dated = dataclasses.replace(record, age_model=AgeModel(depth, age, draws=draws))
    [exact], [loose] = (
        likely(r.tables["changes"]) for r in (result, jaxchar.fit(dated, model=TALL))
    )
    assert loose["age_upper"] - loose["age_lower"] > 1.4 * (exact["age_upper"] - exact["age_lower"])


def test_a_record_with_few_episodes_claims_no_power_to_see_a_change():
    edges, years = np.arange(0, 9001, 100.0), np.full(90, 100.0)
    few, many = (changes.Counted(edges, np.full(90, rate), years) for rate in (0.03, 1.5))
    assert changes.smallest_change(many) <= 2
    assert np.isnan(changes.smallest_change(few))


@pytest.mark.parametrize(("young", "old", "way"), [(60, 240, "more"), (240, 60, "less")])
@blank_figures()
def test_every_sentence_tells_since_over_before(young, old, way, tmp_path):
    fitted = jaxchar.fit(lake(young, old), model=TALL, zones=[3000])
    headline, *details = repr(fitted).split("\n")[:5]
    assert headline.startswith("lake: 62 fire episodes, one every 9")
    assert [line.split(",")[0] for line in details[:2]] == ["  Zone 1", "  Zone 2"]
    assert [f") {way} frequent since" in line for line in details[2:]] == [True, True]
    fitted.save(tmp_path, draws=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(line.removeprefix("lake:").strip() in page for line in (headline, *details))


def test_the_default_halves_are_no_finding():
    assert "Zone 1" not in repr(jaxchar.fit(lake(), model=TALL))


def test_a_ratio_s_bounds_turn_round_with_it():
    assert sentences.times(0.5, 0.25, 1.25, "often") == "2.0 times (0.8 to 4.0) less often"


def test_the_figure_clips_nothing(result):
    ax, curve = output.plot_fri_through_time(result), result.tables["frequency"]
    shown = np.r_[curve["fri_lower"], curve["fri_upper"], np.diff(result.fires["age"])]
    assert ax.get_ylim()[0] < shown.min()
    assert shown.max() < ax.get_ylim()[1]


def network(*records):
    return jaxchar.fit_network([Site(r, 60 + k / 9, 0) for k, r in enumerate(records)], model=TALL)


def test_lakes_together_date_a_change_more_surely_than_each():
    fitted = network(*(lake(200, 400, name=str(k), seed=5 * k) for k in range(8)))
    [shared] = likely(fitted.tables["regional_changes"])
    assert shared["age_lower"] < 3000 < shared["age_upper"]
    assert shared["records"] == 8
    assert not likely(fitted.tables["changes"])
    assert repr(fitted).count("\n1 ") == 1  # A row of the one table.


def test_the_regional_curve_does_not_jump_where_a_fiery_lake_begins():
    fitted = network(lake(300, 300, name="slow"), lake(50, 50, years=2000, name="fiery"))
    curve = fitted.tables["regional_frequency"]
    older, younger = curve["frequency"].groupby(curve["age"] < 2000).mean()
    assert younger / older == pytest.approx(1, abs=0.2)
    assert 1000 / younger == pytest.approx(np.sqrt(300 * 50), rel=0.15)
    assert not likely(fitted.tables["regional_changes"])


@pytest.mark.slow
def test_pulses_take_a_step_in_delivery_for_no_change_and_a_change_for_one():
    steady = Scenario(years=7000, fri=70, peak_years=100, background_count=15)

    def log_ratios(scenario, step):
        records = [simulate(scenario, seed=seed, name=str(seed)).record for seed in range(8)]
        stepped = [
            dataclasses.replace(r, volume=r.volume * np.where(r.age_top > 3500, step, 1))
            for r in records
        ]
        tables = jaxchar.fit(stepped, model="pulses", zones=[3500]).tables
        return np.log(tables["zone_comparisons"]["ratio"])

    unchanged = log_ratios(steady, 3)
    assert abs(unchanged.mean()) < 3 * unchanged.sem()
    changed = log_ratios(dataclasses.replace(steady, changes=((3500, 280),)), 1)
    assert changed.mean() < -5 * changed.sem()
