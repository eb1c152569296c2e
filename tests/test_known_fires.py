"""Reading known fires, matching them to pulses, and what they do to the result."""

import itertools

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar import InputError
from jaxchar.methods.pulses import known
from jaxchar.records.known_fires import read_known_fires
from jaxchar.simulation import Scenario, simulate
from tests.conftest import run
from tests.unrendered import blank_figures


def written(tmp_path, text):
    (path := tmp_path / "fires.csv").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "text",
    [
        "age\n-38\n100\n",
        "Year\n1988\n1850\n",
        "Fire year (AD)\r\n1988\r\n1850\r\n",
        "# From the agency\nage (ka)\n-0.038\n0.1\n",
        "site,date\nlake,1988-07-04\nlake,1850-08-01\n",
        "record;year_ce;age;confidence\nlake;1988;-38;high\nlake;1850;100;low\n",
    ],
)
def test_dates_are_read_in_any_unit(tmp_path, text):
    assert read_known_fires(written(tmp_path, text)).age.tolist() == [-38, 100]


@pytest.mark.parametrize(
    ("header", "cell"), [("distance_km", 0.3), ("Distance (m)", 300), ("distance", 0.3)]
)
def test_distance_and_error(tmp_path, header, cell):
    fires = read_known_fires(written(tmp_path, f"age_bp,{header},age_error\n5,{cell},12\n9,,\n"))
    np.testing.assert_allclose(fires.metres, [300, np.nan])
    assert fires.error.tolist() == [12, 0]
    assert any("states no unit" in note for note in fires.notes) == (header == "distance")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1988\n1850\n", "need a header"),
        ("when,where\n1988,here\n", "need a header"),
        ("record,year\nsmall,long ago\n", "row 2: 'long ago'"),
        ("year,distance_km\n1900,1\n,2\n", "row 3: the fire has no date"),
        ("record,year\nsmall,1900\n,1800\n", "row 3: the fire has no record"),
        ("year,distance_km\n1900,-1\n", "row 2: 'distance_km' is negative"),
        ("year_ce,age\n1900,1900\n", "row 2: 'year_ce' and 'age' give different dates"),
        ("age\n10\n5000\n", "row 3: a known fire at 5000 cal yr BP (-3050 CE) is outside"),
        ("year\n2020\n", "row 2: a known fire at -70 cal yr BP (2020 CE) is outside"),
        ("record,age\nsmal,10\n", "names only 'smal'"),
    ],
)
def test_bad_files_are_refused_by_row(small_file, tmp_path, text, message):
    path, out = written(tmp_path, text), tmp_path / "out"
    done = run("fit", small_file, "--model", "pulses", "--known-fires", path, "--out", out)
    assert done.returncode == 2
    assert str(path) in done.stderr
    assert message in done.stderr
    assert not out.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known_fires": [10]}, "applies to the pulses model"),
        ({"model": "pulses", "complete_since": 100}, "which is not given"),
        ({"model": "pulses", "known_fires": [], "complete_since": -20}, "leaves nothing"),
        ({"model": "pulses", "knots": 50}, "applies to the spline model"),
    ],
)
def test_options_that_cannot_apply_are_refused(small, options, message):
    with pytest.raises(InputError, match=message):
        jaxchar.fit(small.record, **options)


def every_matching(weight):
    fires, pulses = weight.shape
    total, paired = 0.0, np.zeros_like(weight)
    for choice in itertools.product(range(-1, pulses), repeat=fires):
        pairs = [(fire, pulse) for fire, pulse in enumerate(choice) if pulse >= 0]
        if len({pulse for _, pulse in pairs}) == len(pairs):
            total += (product := np.prod([weight[pair] for pair in pairs]))
            for pair in pairs:
                paired[pair] += product
    return np.log(total), paired / total


@pytest.mark.parametrize(("reach", "tolerance"), [((0, 1), 1e-4), ((-1, 0, 1), 0.12)])
def test_matching_agrees_with_enumeration(reach, tolerance):
    """Exactly for a chain, and closely where neighbours could exchange their pulses."""
    rng = np.random.default_rng(0)
    weight = sum(np.eye(4, 5, k) * rng.lognormal(1 - abs(k), 1, (4, 5)) for k in reach)
    fire, pulse = np.nonzero(weight)
    log_total, paired = known.match(weight[fire, pulse, None], fire, pulse)
    exact_total, exact = every_matching(weight)
    assert log_total[0] == pytest.approx(exact_total, abs=2 * tolerance)
    np.testing.assert_allclose(paired[:, 0], exact[fire, pulse], atol=tolerance)


@pytest.fixture(scope="module")
def lake():
    return simulate(Scenario(years=2000, fri=100), seed=5, name="lake")


@pytest.fixture(scope="module")
def alone(lake):
    return jaxchar.fit(lake.record, model="pulses")


def test_known_fires_move_the_fri_both_ways(lake, alone):
    pulses = alone.tables["pulses"].query("age < 900").sort_values("size")
    before = alone.summary.iloc[0]
    few, many = (
        jaxchar.fit(
            lake.record, model="pulses", known_fires=list(ages), complete_since=900
        ).summary.iloc[0]
        for ages in (pulses["age"][-2:], pulses["age"][-14:])
    )
    assert many["mean_fri"] < before["mean_fri"] < few["mean_fri"]


def test_a_misdated_fire_finds_its_pulse_and_one_without_charcoal_finds_none(lake, alone):
    pulses = alone.tables["pulses"]
    clear = pulses["age"][pulses["size"].idxmax()]
    ages = np.arange(30.0, 500)
    visible = pulses["age"][pulses["size"] > 3].to_numpy()
    quiet = ages[np.abs(ages[:, None] - visible).min(axis=1).argmax()]
    fires = pd.DataFrame({"age_bp": [clear + 25, quiet], "error": [25, 0]})
    result = jaxchar.fit(lake.record, model="pulses", known_fires=fires)
    p_pulse = result.tables["known_fires"].set_index("age")["p_pulse"]
    assert p_pulse[round(clear + 25, 9)] > 0.7
    assert p_pulse[quiet] < 0.5
    assert not (result.fires["age"] - quiet).abs().lt(10).any()


def test_a_known_fire_with_a_small_peak_is_listed_at_any_cut(lake, alone):
    pulses = alone.tables["pulses"].query("p_local < 0.4 and contrast > 2 and age < 600")
    age = pulses["age"].iloc[0]
    assert age not in set(alone.fires["age"])
    for cut in (None, 0.99):
        result = jaxchar.fit(lake.record, model="pulses", known_fires=[age], threshold=cut)
        assert age in set(result.fires["age"])


def test_distant_fires_and_unnamed_records_change_nothing(lake, alone, small):
    fires = pd.DataFrame({"record": "lake", "age": [100, 200], "distance_km": [3, 8]})
    far = jaxchar.fit(lake.record, model="pulses", known_fires=fires)
    pd.testing.assert_frame_equal(far.tables["pulses"], alone.tables["pulses"])

    none = pd.DataFrame({"record": ["small"], "age": [np.nan]})
    records = [lake.record, small.record]
    both = jaxchar.fit(records, model="pulses", known_fires=none, complete_since=600)
    assert both.summary["mean_fri"][0] == alone.summary["mean_fri"][0]
    assert "not applied" in " ".join(both.run["records"]["lake"]["notes"])
    assert not (both.fires.query("record == 'small'")["age"] < 500).any()
    with pytest.raises(InputError, match="need a column named record"):
        jaxchar.fit(records, model="pulses", known_fires=[100])


def test_a_calendar_year_given_as_the_age_is_warned_of(lake):
    result = jaxchar.fit(lake.record, model="pulses", known_fires=[20], complete_since=1900)
    assert "If you meant that year, use 50" in repr(result)


def test_a_prior_governs_the_fri(lake, alone):
    before = alone.summary.iloc[0]
    after = jaxchar.fit(lake.record, model="pulses", fri_prior=(30, 30 * 300)).summary.iloc[0]
    assert before["mean_fri"] < after["mean_fri"] < 320
    assert after["fri_upper"] / after["fri_lower"] < 0.8 * before["fri_upper"] / before["fri_lower"]


@blank_figures()
def test_resuming_notices_other_known_fires(small, tmp_path):
    jaxchar.fit(small.record, model="pulses", known_fires=[100], out=tmp_path)
    assert "Known fire, cal yr BP" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="cannot resume"):
        jaxchar.fit(small.record, model="pulses", known_fires=[200], out=tmp_path, resume=True)
