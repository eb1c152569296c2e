"""The pulses model's network, and the regional syntheses of any network."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxchar
from jaxchar.history import synthesis
from jaxchar.history.fires import Chronology
from jaxchar.methods.pulses import offset
from jaxchar.methods.pulses.known import no_evidence
from jaxchar.methods.pulses.network import shared_offset
from jaxchar.methods.pulses.rule import stored_rule
from jaxchar.output.storage import table_names
from jaxchar.records import AgeModel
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
    def network(rng):
        lakes = [lake(str(n), 0, 6000, rng.uniform(0, 6000, 30)) for n in range(16)]
        return synthesis.synchrony(rng, lakes, np.ones((16, 16)))

    pairs = pd.concat(network(np.random.default_rng(seed)) for seed in range(10))
    inside = pairs["synchrony"].between(pairs["chance_lower"], pairs["chance_upper"])
    assert abs(inside.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(pairs))


def test_the_composite_follows_a_common_trend_whatever_each_lake_s_scale():
    trend = np.exp(np.sin(np.arange(200) / 30))
    lakes = [lake(str(s), 0, 2000, [], np.round(s * trend)) for s in (20, 300, 5000)]
    table = synthesis.composite(np.random.default_rng(0), [*lakes, lake("flat", 0, 2000, [])])
    assert np.corrcoef(table["charcoal"], np.log(trend[5::10]))[0, 1] > 0.98
    assert table["charcoal"].std(ddof=0) == pytest.approx(1, abs=0.02)
    assert (table["upper"] - table["lower"]).max() < 0.3


def pooled(givens, share=0.6):
    """Lakes with these log likelihoods of the log FRI, at each offset, and their region."""
    rule, lines = dataclasses.replace(stored_rule(), shared_share=share), len(offset.OFFSETS)
    evidence, prior = no_evidence(np.zeros((lines, 1))), rule.log_prior(offset.LOG_FRI)
    givens = [special.log_softmax(given + prior, axis=1) for given in givens]
    lakes = [offset.offset_posterior(evidence, np.ones(lines), given, 9.0) for given in givens]
    region = shared_offset.pool_offsets(lakes, givens, [True] * len(lakes), rule, None)
    return lakes, region, region.draw(np.random.default_rng(0), 20_000)


def counted(fires, years):
    return offset.log_fri_likelihood(np.full(len(offset.OFFSETS), float(fires)), years)


@pytest.mark.parametrize("share", [0.05, 0.6])
def test_many_lakes_leave_the_doubt_that_they_share(share):
    """Each lake's log FRI is −0.5 × its offset from the prior's median, measured almost exactly."""
    degrees, median, scale, _ = stored_rule().fri_prior
    centre, own = np.log(median), 0.25 * (1 - share) + 0.01
    given = -0.5 * ((offset.LOG_FRI - centre + 0.5 * offset.OFFSETS[:, None]) / 0.1) ** 2
    regional = np.log(pooled([given] * 60, share)[2][1])
    # The prior pulled each lake in, and pooling undoes that.
    expected = np.sqrt(0.25 * share + own / 60) / (1 - own * (degrees + 1) / (degrees * scale**2))
    assert regional.mean() == pytest.approx(centre, abs=0.02)
    assert regional.std() == pytest.approx(expected, rel=0.05)


def test_many_lakes_outweigh_the_prior_that_pulls_each_one():
    lakes, _, (_, regional, _) = pooled([counted(4, 4 * 30.0)] * 60)
    assert lakes[0].fri()[0] > 38 and 28 < np.exp(np.log(regional).mean()) < 32


def test_lakes_that_differ_keep_their_differences():
    fris = np.geomspace(40, 1000, 13)
    _, region, (*_, sigma) = pooled([counted(30, 30 * fri) for fri in fris])
    assert np.polyfit(np.log(fris), np.log([one.fri()[0] for one in region.lakes]), 1)[0] > 0.9
    assert sigma.mean() == pytest.approx(np.log(fris).std(ddof=1), rel=0.15)


@pytest.fixture(scope="module")
def made():
    return simulate_network(4, Scenario(years=2000), seed=2)


@pytest.fixture(scope="module")
def result(made):
    return jaxchar.fit_network(made.sites, model="pulses")


def test_pooling_covers_the_truth_and_narrows_each_lake(made, result):
    single = jaxchar.fit([site.record for site in made.sites], model="pulses").summary
    region = result.region.set_index("quantity")
    assert region["lower"]["regional_mean_fri"] < 150 < region["upper"]["regional_mean_fri"]
    widths = [np.log(s["fri_upper"] / s["fri_lower"]) for s in (result.summary, single)]
    assert (widths[0] < widths[1]).all() and result.converged
    np.testing.assert_allclose(result.summary["own_fri"], single["mean_fri"])
    assert set(result.tables) == set(table_names({"model": "pulses"}, True))
    again = jaxchar.fit_network(made.sites[::-1], model="pulses")
    pd.testing.assert_frame_equal(again.tables["burning"], result.tables["burning"])


def test_known_fires_at_one_lake_inform_the_others(made, result):
    pulses = result.tables["pulses"]
    known = pulses[pulses["record"] == "lake1"].nlargest(25, "size")[["record", "age"]]
    informed = jaxchar.fit_network(
        made.sites, model="pulses", known_fires=known, complete_since=2000
    )
    for column in ("mean_fri", "line"):
        assert (informed.summary[column] < 0.9 * result.summary[column]).all()


def test_the_command_keeps_names_as_text_in_every_table(made, tmp_path):
    save_simulation(made, tmp_path)
    sites = pd.read_csv(tmp_path / "sites.csv").assign(name=["=1+1", "<b>x", "$\\frac$", "NA"])
    sites.to_csv(tmp_path / "sites.csv", index=False)
    done = run("network", tmp_path / "sites.csv", "--model", "pulses", "--out", tmp_path / "out")
    assert done.returncode == 0 and "rotation" in done.stdout
    assert "<b>x" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ",'=1+1," in (tmp_path / "out/synchrony.csv").read_text(encoding="utf-8")
    pairs = jaxchar.load(tmp_path / "out").tables["synchrony"]
    assert {*pairs["record_a"], *pairs["record_b"]} == set(sites["name"])
