"""The pulses model's network, and the regional syntheses of any network."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar.history.fires import Chronology
from jaxchar.records import AgeModel
from jaxchar.region import synthesis
from jaxchar.results.storage import table_names
from jaxchar.simulation import Scenario, save_simulation, simulate_network
from tests.conftest import run

DRAWS = 200


def lake(name, top, bottom, fires, count=5, shifts=None):
    """The same fires in every draw, moved by each of the age model's `shifts`."""
    ages = np.arange(top, bottom, 10.0)
    frame = pd.DataFrame({"depth_top": ages, "age_top": ages, "count": count})
    record = jaxchar.Record.from_frame(frame, name=name)
    fires = np.tile(np.array(fires, float), (DRAWS, 1))
    if shifts is not None:
        ends = np.array([top, bottom], float)
        model = AgeModel(ends, ends, draws=ends + shifts[:, None])
        record, fires = dataclasses.replace(record, age_model=model), fires + shifts[:, None]
    draw = np.repeat(np.arange(DRAWS), fires.shape[1])
    return synthesis.DatedFires(Chronology(record), record.duration, DRAWS, draw, fires.ravel())


def test_shares_count_only_the_lakes_that_are_recording():
    lakes = [lake("a", 0, 400, [10, 20, 350]), lake("b", 0, 230, [150]), lake("c", 600, 800, [650])]
    table, rotation = synthesis.burning(lakes)
    assert list(table) == ["age", "records", "share_burned", "lower", "upper"]
    assert table["age"].tolist() == [50, 150, 250, 350, 650, 750]
    assert table["records"].tolist() == [2, 2, 1, 1, 1, 1]
    assert table["share_burned"].tolist() == [0.5, 0.5, 0, 1, 1, 0]
    np.testing.assert_allclose(rotation, 100 / np.log(2))


def test_an_age_ensemble_spreads_a_fire_over_centuries():
    shifts = np.resize([-40.0, 40.0], DRAWS)
    table, _ = synthesis.burning([lake("a", 0, 1000, [490], shifts=shifts), lake("b", 0, 1000, [])])
    row = table.set_index("age").loc[[450, 550], ["share_burned", "lower", "upper"]]
    assert row.to_numpy().tolist() == [[0.25, 0, 0.5]] * 2


def test_synchrony_tells_shared_fires_from_chance():
    rng = np.random.default_rng(0)
    shared, other = rng.uniform(0, 6000, (2, 30))
    lakes = [lake("a", 0, 6000, shared), lake("b", 0, 3000, shared[shared < 2980] + 15)]
    lakes += [lake("c", 0, 6000, other), lake("d", 7000, 8000, [7500])]
    pairs = synthesis.synchrony(rng, lakes, np.ones((4, 4))).set_index(["record_a", "record_b"])
    assert pairs["years"].to_dict() == {("a", "b"): 3000, ("a", "c"): 6000, ("b", "c"): 3000}
    assert pairs["synchrony"]["a", "b"] > 0.95 > 0.6 > pairs["chance_upper"]["a", "b"]
    assert pairs["chance"]["a", "c"] == pytest.approx(1 - np.exp(-55 / 200), abs=0.03)


def test_unrelated_lakes_fall_within_the_band_of_chance():
    rng = np.random.default_rng(0)
    lakes = [lake(str(n), 0, 6000, rng.uniform(0, 6000, 30)) for n in range(50)]
    pairs = synthesis.synchrony(rng, lakes, np.ones((50, 50)))
    inside = pairs["synchrony"].between(pairs["chance_lower"], pairs["chance_upper"])
    assert abs(inside.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(pairs))


def test_the_composite_follows_a_common_trend_whatever_each_lake_s_scale():
    trend = np.exp(np.sin(np.arange(200) / 30))
    lakes = [lake(str(s), 0, 2000, [], np.round(s * trend)) for s in (20, 300, 5000)]
    table = synthesis.composite(np.random.default_rng(0), [*lakes, lake("flat", 0, 2000, [])])
    assert np.corrcoef(table["charcoal"], np.log(trend[5::10]))[0, 1] > 0.98
    assert table["charcoal"].std(ddof=0) == pytest.approx(1, abs=0.02)
    assert (table["upper"] - table["lower"]).max() < 0.3


@pytest.fixture(scope="module")
def made():
    return simulate_network(4, Scenario(years=2000), seed=2)


@pytest.fixture(scope="module")
def result(made):
    return jaxchar.fit_network(made.sites, model="pulses")


def test_pooling_covers_the_truth_and_narrows_each_lake(made, result):
    single = jaxchar.fit([site.record for site in made.sites], model="pulses").summary
    region, summary = result.region.set_index("quantity"), result.summary
    assert region["lower"]["regional_mean_fri"] < 150 < region["upper"]["regional_mean_fri"]
    pooled = summary["pooled_fri_upper"] / summary["pooled_fri_lower"]
    assert (pooled < single["fri_upper"] / single["fri_lower"]).all()
    np.testing.assert_allclose(summary["mean_fri"], single["mean_fri"])
    assert set(result.tables) == set(table_names({"model": "pulses"}, True))
    again = jaxchar.fit_network(made.sites[::-1], model="pulses")
    pd.testing.assert_frame_equal(again.tables["burning"], result.tables["burning"])


def test_known_fires_go_to_their_own_lake(made, result):
    pulses = result.tables["pulses"]
    known = pulses[pulses["record"] == "lake1"].nlargest(25, "size")[["record", "age"]]
    informed = jaxchar.fit_network(
        made.sites, model="pulses", known_fires=known, complete_since=2000
    )
    change = informed.summary["mean_fri"] / result.summary["mean_fri"]
    assert change[0] < 0.8
    assert (change[1:] == 1).all()


@pytest.mark.slow
def test_the_command_keeps_names_as_text_in_every_table(made, tmp_path):
    save_simulation(made, tmp_path)
    sites = pd.read_csv(tmp_path / "sites.csv").assign(name=["=1+1", "<b>x", "$\\frac$", "NA"])
    sites.to_csv(tmp_path / "sites.csv", index=False)
    done = run("network", tmp_path / "sites.csv", "--model", "pulses", "--out", tmp_path / "out")
    assert done.returncode == 0
    assert "rotation" in done.stdout
    assert "<b>x" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ",'=1+1," in (tmp_path / "out/synchrony.csv").read_text(encoding="utf-8")
    pairs = jaxchar.load(tmp_path / "out").tables["synchrony"]
    assert {*pairs["record_a"], *pairs["record_b"]} == set(sites["name"])
