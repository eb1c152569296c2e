"""The summary that every method shares: its verdict, its headline, and what it is proof against."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxchar
from benchmarks.noise import fresh_noise
from jaxchar.history import verdict
from jaxchar.history.crests import held_samples
from jaxchar.history.trend import trend_table
from jaxchar.simulation import Scenario, simulate
from tests.conftest import PENALTIES

MODELS = {"spline": {"penalties": PENALTIES}, "peaks": {}, "pulses": {}}
every_model = pytest.mark.parametrize("model", MODELS)


def fit(record, model, **options):
    return jaxchar.fit(record, model=model, **MODELS[model], **options)


def made_of(count, years=10.0, **columns):
    edges = np.r_[0, np.cumsum(np.broadcast_to(years, len(count)))]
    table = pd.DataFrame({"age_top": edges[:-1], "age_bot": edges[1:], "count": count, **columns})
    return jaxchar.Record.from_frame(table, name="lake")


def with_peaks(places, samples=120, background=10):
    """Each has a sample's tail on its younger side."""
    count = np.random.default_rng(0).poisson(background, samples)
    count[places] += 15 * background
    count[np.subtract(places, 1)] += 5 * background
    return count


def codes(result):
    return [note.code for note in result.run["records"]["lake"]["notes"]]


@every_model
def test_noise_gets_no_episode_and_no_fri_but_a_trend(model):
    count = np.random.default_rng(1).negative_binomial(12, 12 / (12 + np.linspace(40, 10, 120)))
    result = fit(made_of(count), model)
    row = result.summary.iloc[0]
    assert row["verdict"] == "noise"
    assert result.fires.empty
    assert row[["mean_fri", "fri_lower", "fri_upper", "fri_mle"]].isna().all()
    assert result.tables["zones"]["mean_fri"].isna().all()
    assert "noise" in codes(result)
    assert "The trend in CHAR" in repr(result)
    trend = result.tables["trend"]
    assert trend["char_lower"].iloc[0] > trend["char_upper"].iloc[-1]


@every_model
def test_a_coarse_record_keeps_its_episodes_but_gets_no_fri(model):
    result = fit(made_of(with_peaks([20, 50, 75, 100]), years=150), model)
    assert result.summary["verdict"][0] == "too coarse"
    assert len(result.fires) >= 3
    assert np.isnan(result.summary["mean_fri"][0])
    assert "too coarse to tell close fires apart" in repr(result)


def test_a_record_of_a_few_pieces_gets_no_fri():
    count = np.zeros(120, int)
    count[[20, 60, 100]], count[::7] = 16, 1
    bearing = verdict.judge(made_of(count), 3, 400.0)
    assert (bearing.verdict, bearing.code) == ("few fires", "few-pieces")
    assert verdict.judge(made_of(10 * count), 3, 400.0) == verdict.Bearing("fires")


def test_fresh_noise_is_called_noise_in_any_unit_and_simulated_lakes_are_not():
    rng = np.random.default_rng(0)
    noise = [fresh_noise(rng, "lake") for _ in range(100)]
    assert np.mean([verdict.is_noise(*verdict.as_pieces(record)) for record in noise]) >= 0.9
    areas = [dataclasses.replace(r, count=r.count / 500, measure="area") for r in noise]
    assert np.mean([verdict.is_noise(*verdict.as_pieces(record)) for record in areas]) >= 0.9
    for seed in range(10):
        assert not verdict.is_noise(*verdict.as_pieces(simulate(Scenario(), seed=seed).record))


@pytest.mark.parametrize(
    ("file", "is_noise"),
    [
        ("forms/redNoise_charData.csv", True),
        *((f"cores/{c}_charData.csv", False) for c in ("CP", "NR")),
        ("charanalysis/UR15_charData.csv", False),
    ],
)
def test_red_noise_is_noise_and_real_cores_are_not(data, file, is_noise):
    assert verdict.is_noise(*verdict.as_pieces(jaxchar.read_record(data / file))) == is_noise


def test_the_trend_s_band_holds_a_steady_truth():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        trend = trend_table(made_of(rng.negative_binomial(5, 0.2, 150)))
        held.append(((trend["char_lower"] < 2) & (trend["char_upper"] > 2)).mean())
    error = np.std(held) / np.sqrt(len(held))
    assert 0.9 - 4 * error < np.mean(held) < 0.99


@every_model
def test_the_headline_follows_from_the_list_and_each_episode_from_its_crest(model):
    places = [10, 17, 25, 31, 42, 50, 61]
    record = made_of(with_peaks(places))
    result = fit(record, model)
    row, fires = result.summary.iloc[0], result.fires
    assert fires["age"].tolist() == record.midpoint[places].tolist()
    assert row["mean_fri"] == pytest.approx(85)
    assert row["fri_lower"] < 85 < row["fri_upper"]
    assert "one every 85 years" in repr(result)
    assert "there is one every 171 years" in repr(result)
    for fire, first, last in zip(places, *held_samples(record, fires), strict=True):
        assert first < fire <= last
        assert record.count[first : last + 1].sum() in fires["pieces"].to_numpy()
    assert len(result.tables["zones"]) == 1
    assert result.tables["zone_comparisons"].empty


@pytest.mark.parametrize("model", ["peaks", "pulses"])
def test_chickaree_s_great_fire_is_dated_at_its_crest(data, model):
    record = jaxchar.read_record(data / "published/CH10_charData.csv")
    fires = jaxchar.fit(record, model=model).fires
    [age] = record.midpoint[record.count == 1039]
    assert fires.set_index("age")["pieces"][age] >= 1039 + 130


@every_model
@pytest.mark.parametrize(("column", "value"), [("count", 99_999), ("volume", 0.001)])
def test_one_absurd_value_is_named_and_moves_no_other_episode(read, model, column, value):
    places = [10, 25, 42, 61, 90, 110]
    table = made_of(with_peaks(places), volume=2.0).to_frame().dropna(axis=1)
    ages = table["age_top"][places] + 5
    table.loc[75, column] = value
    record = read(table)
    [note] = [note for note in record.notes if note.code.startswith("lone-")]
    assert "row 77" in note.text
    assert set(fit(record, model).fires["age"]) - {755} == set(ages)


@every_model
def test_an_absurd_count_in_noise_is_its_only_episode(model):
    count = np.random.default_rng(1).negative_binomial(12, 0.3, 120)
    count[75] = 100_000
    result = fit(made_of(count), model)
    assert result.fires[["age", "probability"]].to_numpy().tolist() == [[755, 1]]
    assert result.fires["pieces"][0] >= 100_000
    assert result.summary["verdict"][0] == "few fires"


@pytest.mark.parametrize("sample", [41, 180, 347])
@pytest.mark.parametrize("times_the_greatest", [6, 100])
def test_no_one_count_erases_the_ensemble_s_episodes_at_chopper(data, sample, times_the_greatest):
    record = jaxchar.read_record(data / "yukon/CP_charData.csv")
    count = record.count.copy()
    count[sample] = times_the_greatest * count.max()
    ages, after = (
        jaxchar.fit(lake, model="peaks").fires["age"]
        for lake in (record, dataclasses.replace(record, count=count))
    )
    assert len(ages) > 10
    assert set(ages[(ages - record.midpoint[sample]).abs() > 40]) <= set(after)


def test_thicker_slices_in_the_older_half_are_no_change_of_regime():
    stated = 0
    for seed in range(6):
        table = simulate(Scenario(years=8000, fri=80), seed=seed).record.to_frame()
        sample = np.arange(len(table))
        slices = np.where(sample < len(table) // 2, sample, sample // 4 * 4)
        sums = {"age_top": "min", "age_bot": "max", "count": "sum", "volume": "sum"}
        sums |= {"depth_top": "min", "depth_bot": "max"}
        record = jaxchar.Record.from_frame(table.groupby(slices).agg(sums), name="lake")
        result = jaxchar.fit(record, model="peaks")
        stated += (result.tables["changes"]["probability"] >= 0.5).sum()
        assert "The sampling changes at about" in repr(result)
    assert stated == 0


def region_of(*records):
    named = (dataclasses.replace(record, name=f"lake{n}") for n, record in enumerate(records))
    sites = [jaxchar.Site(record, 60 + n / 10, 20) for n, record in enumerate(named)]
    return jaxchar.fit_network(sites, model="peaks", zones=[600])


def test_a_lake_of_noise_does_not_pass_for_one_without_fire():
    lakes = [made_of(with_peaks(np.arange(first, 120, 12))) for first in (5, 10)]
    noise = made_of(np.random.default_rng(1).negative_binomial(12, 0.3, 120))
    alone, beside = region_of(*lakes), region_of(*lakes, noise)
    assert beside.summary["pooled_fri"].isna().tolist() == [False, False, True]
    rotations = [r.region.set_index("quantity")["mean"]["fire_rotation"] for r in (alone, beside)]
    assert rotations[1] == pytest.approx(rotations[0], rel=0.05)
    assert beside.tables["regional_frequency"]["records"].max() == 2
    assert "leave out lake2" in repr(beside)


def test_a_region_of_coarse_lakes_has_no_interval_in_any_table(tmp_path):
    result = region_of(*[made_of(with_peaks(np.arange(5, 120, 12)), years=150)] * 2)
    for name in ("regional_frequency", "regional_zones"):
        assert result.tables[name]["mean_fri"].isna().all()
    assert result.region["mean"].isna().all()
    result.save(tmp_path, draws=False)
    assert " nan" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sparse_concentrations_are_as_few_pieces_as_their_counts():
    count = np.random.default_rng(0).poisson(0.4, 300)
    record = dataclasses.replace(made_of(count), count=count / 3, measure="concentration")
    assert verdict.piece_size(record) == pytest.approx(1 / 3)


def test_one_threshold_analysis_keeps_its_list_and_its_fri_even_in_noise():
    record = made_of(np.random.default_rng(1).negative_binomial(12, 0.3, 400))
    result = jaxchar.fit(record, model="peaks", percentile=0.95)
    assert result.summary["verdict"][0] == "noise"
    assert len(result.fires) > 3
    assert np.isfinite(result.summary["mean_fri"][0])
    assert "do not rely on them" in repr(result)
