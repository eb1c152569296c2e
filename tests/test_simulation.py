import numpy as np
import pandas as pd
import pytest

from jaxchar import InputError, read_record
from jaxchar.simulation import Scenario, field_scenario, sediment, simulate, simulate_network
from tests.conftest import run


@pytest.mark.parametrize(("fri", "metres"), [(100, 100), (250, 1000)])
def test_local_fires_come_at_the_stated_rate(fri, metres):
    fires = simulate(
        Scenario(years=60_000, sample_years=50, fri=fri, local_metres=metres)
    ).true_fires
    assert abs(len(fires) - 60_000 / fri) < 4 * np.sqrt(60_000 / fri)
    assert fires["distance_m"].max() <= metres


def test_burial_and_mixing_conserve_charcoal():
    scenario = Scenario(years=2000, noise=0, mixing=2, background_count=1e4)
    influx = sediment.deposit(np.array([1000.0]), np.array([100.0]), 2500, scenario)
    frame = sediment.core(np.random.default_rng(0), influx, scenario)
    assert not influx[1001:].any()
    assert influx[990] > 0
    assert abs(frame["count"].sum() - 1e5) < 4 * np.sqrt(1e5)
    assert abs(frame["age_top"][frame["count"].idxmax()] - 1000) < 25


def test_a_record_says_that_it_is_simulated(small):
    assert [(note.level, note.code) for note in small.record.notes] == [("info", "simulated")]


def test_distant_fires_only():
    simulation = simulate(Scenario(local_fires=False))
    assert simulation.true_fires.empty
    assert simulation.fires["distance_m"].min() >= 1000


def test_neighbouring_lakes_share_fires():
    fires = simulate_network(4, seed=2).fires
    assert fires["record"].nunique() == 4
    assert fires["age"].duplicated().any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fri": -1}, "fri must be a number at least 5"),
        ({"years": 50}, "samples, not 5"),
        ({"years": 1e9}, "years must be"),
        ({"noise": float("nan")}, "noise must be"),
        ({"sample_mm": 0}, "sample_mm must be a number above 0"),
        ({"lobes": 0.7}, "at most 0.6"),
        ({"reburn_years": 100}, "at most half of fri"),
    ],
)
def test_bad_scenarios_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**options)


def test_command_writes_what_the_library_simulates(tmp_path):
    assert run("simulate", "--out", tmp_path, "--seed", 4).returncode == 0
    expected = simulate(seed=4)
    record = read_record(tmp_path / "simulated_charData.csv")
    fires = pd.read_csv(tmp_path / "true_fires.csv")
    assert record.fingerprint() == expected.record.fingerprint()
    assert fires["age"].tolist() == expected.true_fires["age"].tolist()
    assert run("simulate", "--out", tmp_path).returncode == 2


def test_released_scenarios_give_the_released_records():
    lake = simulate(seed=4).record
    scenario = Scenario(years=1200, local_fires=False, mixing=0)
    third = simulate_network(3, scenario, seed=1).sites[2].record
    assert lake.fingerprint().startswith("a17180f0a831108aa934bdfff97f317f")
    assert third.fingerprint().startswith("e425f441004bfb872784a8baea3f99b5")


def test_lobed_fires_come_at_the_stated_rate_and_spare_fresh_ground():
    shapes = {"lobes": 0.3, "unburned_share": 0.2, "wind": 1, "far_share": 0.2}
    free, spared = (
        simulate(Scenario(years=20_000, sample_years=50, fri=100, reburn_years=years, **shapes))
        for years in (0, 40)
    )
    for made in (free, spared):
        assert abs(len(made.true_fires) - 200) < 4 * np.sqrt(200)
    soon = [np.mean(np.diff(m.fires.query("distance_m < 60")["age"]) < 15) for m in (free, spared)]
    assert soon[1] < soon[0] / 2


def test_storms_and_sinking_move_charcoal_without_losing_it():
    rng = np.random.default_rng(0)
    runoff, stored = sediment.yearly_runoff(rng, 2500, 2.0), 100.0 * (np.arange(2500) == 1000)
    assert sediment.delayed(stored, 20, runoff).sum() == pytest.approx(100)
    plain = {"years": 2000, "noise": 0, "mixing": 0, "sedimentation_sd": 0, "background_count": 1e4}
    frame = sediment.core(rng, stored, Scenario(**plain, sinking_mm=10))
    assert abs(frame["count"].sum() - 1e5) < 4 * np.sqrt(1e5)
    depth = np.average(frame["depth_top"] + 0.25, weights=frame["count"])
    assert depth == pytest.approx(50 + 1, abs=0.1)


@pytest.fixture(scope="module")
def field():
    return pd.DataFrame([vars(field_scenario(seed)) for seed in range(3000)])


def test_the_field_is_spanned(field):
    assert field["fri"].min() < 20
    assert field["fri"].max() > 10_000
    assert field["sample_years"].min() < 1.1
    assert field["sample_years"].max() > 230
    for kind in (field["peak_years"] == 0, ~field["local_fires"], field["changes"].map(len) > 1):
        assert 0.02 < kind.mean() < 0.5


@pytest.mark.parametrize("name", ["years", "sample_years"])
def test_slicing_and_length_say_nothing_of_the_fri(field, name):
    assert abs(field["fri"].corr(field[name], "spearman")) < 3 / np.sqrt(len(field))


def test_each_regime_burns_at_its_own_rate():
    scenario = Scenario(years=60_000, sample_years=50, fri=100, changes=((20_000, 400),))
    counts = np.histogram(simulate(scenario).true_fires["age"], [0, 20_000, 60_000])[0]
    assert (np.abs(counts - [200, 100]) < 4 * np.sqrt([200, 100])).all()


@pytest.mark.parametrize("changes", [((5000, 100),), ((900, 100), (800, 50)), ((900, 0),), (1, 2)])
def test_bad_changes_are_refused(changes):
    with pytest.raises(InputError, match="change"):
        Scenario(changes=changes)
