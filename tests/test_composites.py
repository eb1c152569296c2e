"""Composites, and a region's periods."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxchar
from jaxchar import InputError
from jaxchar.history.fires import Chronology, Fires
from jaxchar.records import AgeModel
from jaxchar.region.composite import ZScores, bins_over, likeliest_power
from jaxchar.region.lakes import Lakes, by_zone, recent
from tests.conftest import run
from tests.unrendered import blank_figures


def frame(seed, top=0, bottom=3000, step=20, scale=50):
    ages = np.arange(top, bottom, float(step))
    count = np.random.default_rng(seed).poisson(scale * np.exp(np.sin(ages / 300)))
    return pd.DataFrame({"depth": ages / 20, "age": ages, "count": count})


def lake(seed, **options):
    return jaxchar.Record.from_frame(frame(seed, **options), name=f"lake{seed}")


@pytest.fixture(scope="module")
def lakes():
    return [lake(n, bottom=3000 + 1000 * (n < 2), scale=20 * 3**n) for n in range(5)]


@pytest.mark.parametrize("kind", ["zscore", "lognormal"])
def test_a_composite_follows_what_lakes_share_and_has_no_band_where_few_remain(lakes, kind):
    result = jaxchar.composite(lakes, composite=kind, bin=40, smooth=200)
    table = result.composite
    assert list(table) == ["age", "records", "charcoal", "lower", "upper"]
    assert ((table["age"] + 50) % 40 == 0).all()
    assert stats.spearmanr(table["charcoal"], np.sin(table["age"] / 300)).statistic > 0.97
    assert table["lower"].notna().equals(table["records"] >= 3)
    assert "Fewer than 3 records remain at 3,990 to 3,030" in repr(result)


@pytest.mark.parametrize("kind", ["zscore", "lognormal"])
def test_leaving_one_out_equals_composites_made_without_it(lakes, kind):
    options = {"composite": kind, "smooth": 200, "age_range": (0, 2500)}
    influence = jaxchar.composite(lakes, **options).tables["composite_influence"]
    curves = [
        jaxchar.composite(lakes, exclude=r.name, **options).composite["charcoal"] for r in lakes
    ]
    curves.append(jaxchar.composite(lakes, **options).composite["charcoal"])
    np.testing.assert_allclose(influence["least"], np.min(curves, axis=0), atol=1e-9)
    np.testing.assert_allclose(influence["most"], np.max(curves, axis=0), atol=1e-9)


def test_the_local_line_equals_weighted_least_squares():
    rng, bins = np.random.default_rng(0), bins_over(0, 2000, 20)
    number = rng.integers(1, 5, len(bins.age)).astype(float)
    mean = rng.normal(size=len(number))
    [ours] = ZScores.curve(np.array([[number, number * mean]]), bins, 300)
    for at in (0, 3, 50):
        apart = (bins.age - bins.age[at]) / 150
        weight = number * np.maximum(1 - np.abs(apart) ** 3, 0) ** 3
        assert ours[at] == pytest.approx(np.polyfit(apart, mean, 1, w=np.sqrt(weight))[1])


def test_the_power_is_the_likeliest_of_all():
    values, powers = np.random.default_rng(0).gamma(2, size=200), np.linspace(-2, 2, 201)
    best = powers[np.argmax([stats.boxcox_llf(power, values) for power in powers])]
    assert likeliest_power(np.log(values)) == pytest.approx(best)


def test_the_lognormal_equals_a_dense_sum_over_every_sample():
    records, parts = [lake(n, scale=2, bottom=1000 + 500 * n) for n in range(3)], []
    for record in records:
        logs = np.log(np.where(record.count > 0, record.count, np.nan))
        weight, (top, bottom) = stats.norm.pdf(record.midpoint, 950, 50), record.midpoint[[0, -1]]
        weight *= np.ptp(stats.norm.cdf([top, bottom], 950, 50)) / (weight > 0).sum()
        parts.append([weight, (logs - np.nanmean(logs)) / np.nanstd(logs, ddof=1)])
    weight, score = np.hstack(parts)
    some = np.isfinite(score)
    mean, square = (np.average(score[some] ** n, weights=weight[some]) for n in (1, 2))
    dense = weight[some].sum() / weight.sum() * np.exp(mean + (square - mean**2) / 2)
    table = jaxchar.composite(records, composite="lognormal", smooth=100).composite
    assert table.set_index("age")["charcoal"][950] == pytest.approx(dense, rel=1e-6)


@pytest.mark.parametrize("form", ["draws", "bounds"])
def test_uncertain_ages_widen_the_band_and_leave_the_curve(lakes, form):
    def dated(record, seed):
        depth, age = np.array([0, 200.0]), np.array([0, 4000.0])
        draws = age + np.random.default_rng(seed).normal(0, 150, (100, 1))
        model = AgeModel(depth, age, age - 300, age + 300, draws if form == "draws" else None)
        return dataclasses.replace(record, age_model=model)

    given = (lakes, list(map(dated, lakes, range(5))))
    exact, unsure = (jaxchar.composite(each, age_range=(500, 2500)).composite for each in given)
    np.testing.assert_allclose(unsure["charcoal"], exact["charcoal"])
    narrow, wide = ((table["upper"] - table["lower"]).mean() for table in (exact, unsure))
    assert wide > 1.5 * narrow


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    about = {
        "=A": (60, 179, "=wet"),
        "<b>B": (61, -179, "=wet"),
        "C": (62, 20, "$dry"),
        "D": (9, 0, "$dry"),
    }
    parts = [
        frame(n, step=300 if name == "D" else 20).assign(
            site=name, lat=north, lon=east, biome=biome
        )
        for n, (name, (north, east, biome)) in enumerate(about.items())
    ]
    parts += [frame(0).assign(site="flat", count=4), frame(0)[:3].assign(site="short")]
    pd.concat(parts).to_csv(path := tmp_path_factory.mktemp("archive") / "all.csv", index=False)
    return path


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"names": ["c", "D"]}, {"C", "D"}),
        ({"box": (50, 70, 170, -170)}, {"=A", "<b>B"}),
        ({"where": "Biome=$DRY", "exclude": "D"}, {"C"}),
    ],
)
def test_sites_are_chosen_by_name_place_or_column(archive, options, names):
    result = jaxchar.composite(archive, resamples=100, **options)
    assert set(result.run["records"]) == names
    assert len(result.tables["left_out"]) == 6 - len(names)


def test_a_table_of_sites_brings_columns_and_a_wrong_choice_is_refused(archive, tmp_path):
    (tmp_path / "sites.csv").write_text("lake,soil\nC,peat\nD,sand\n")
    chosen = jaxchar.composite(archive, site_table=tmp_path / "sites.csv", where="soil=peat")
    assert list(chosen.run["records"]) == ["C"]
    for options, cause in (
        ({"names": "E"}, "named 'E'"),
        ({"group": "soil"}, "one value of 'soil'"),
    ):
        with pytest.raises(InputError, match=cause):
            jaxchar.composite(archive, **options)
    with pytest.raises(TypeError, match="smoth"):
        jaxchar.composite(lake(0), smoth=300)


@blank_figures()
def test_the_command_goes_on_past_bad_records_and_keeps_names_as_text(archive, tmp_path):
    flags = ("--group", "biome", "--zones", 1500, "--recent", 100, 2000, "--out", tmp_path)
    done = run("composite", archive, tmp_path / "absent.csv", *flags)
    assert done.returncode == 0, done.stderr
    saved = jaxchar.load(tmp_path)
    reasons = saved.tables["left_out"].set_index("record")["reason"]
    for name, why in (
        ("flat", "does not vary"),
        ("short", "too few"),
        ("absent", "cannot be read"),
    ):
        assert why in reasons[name]
    assert set(saved.tables["composite_groups"]["group"]) == {"=wet", "$dry"}
    assert "\n'=wet," in (tmp_path / "composite_groups.csv").read_text(encoding="utf-8")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>B" not in page
    assert "Blarquez, O." in page
    assert "already holds results" in run("composite", archive, *flags).stderr


def regular(spans, intervals):
    """Lakes that burn like clockwork, each at its own interval."""
    records = [lake(n, top=top, bottom=bottom, step=10) for n, (top, bottom) in enumerate(spans)]
    samples = [
        np.arange(0, len(r), years // 10) for r, years in zip(records, intervals, strict=True)
    ]
    fires = [Fires(1, 0 * at, at, at, at) for at in samples]
    return Lakes(np.random.default_rng(0), list(map(Chronology, records)), fires)


def test_the_frequency_does_not_jump_where_a_fiery_lake_s_record_begins():
    region = regular([(0, 6000), (0, 6000), (0, 3000)], [200, 200, 50])
    since, before = region.frequency(np.array([0, 3000.0]), np.array([3000, 6000.0])).mean(axis=0)
    assert since / before == pytest.approx(1, abs=0.1)  # Counted plainly, it would be 2.


def test_periods_and_the_recent_past_show_a_planted_change():
    record = lake(0, step=10)
    record = dataclasses.replace(record, count=np.where(record.midpoint < 500, 80.0, 10.0))
    sample = np.r_[0:50:5, 50:300:10]
    fires = [Fires(1, 0 * sample, sample, sample, sample)] * 6
    region = Lakes(rng := np.random.default_rng(0), [Chronology(record)] * 6, fires)
    pair = by_zone(rng, region, [0, 500, 3000])["regional_zone_comparisons"].iloc[0]
    for name, ratio in (
        ("frequency", 2),
        ("rotation", 0.5),
        ("fri", 0.5),
        ("charcoal", 8),
        ("charcoal_per_episode", 4),
    ):
        assert pair[f"{name}_ratio"] == pytest.approx(ratio, rel=0.12), name
    table = recent(region, 500, 2500)
    assert table["probability_above"].tolist() == [1, 1]
    assert table["stretches"].tolist() == [5, 5]


def test_a_network_takes_the_same_options(lakes, tmp_path):
    sites = [jaxchar.Site(record, 60 + n, 10) for n, record in enumerate(lakes)]
    marker = jaxchar.Detector(
        "top", lambda r, _: (r.count > np.quantile(r.count, 0.9), 0 * r.count + 1)
    )
    options = {"composite": "lognormal", "bin": 50, "box": (59, 62.5, 0, 20)}
    result = jaxchar.fit_network(sites, model=marker, zones=[1500], recent=(100, 2000), **options)
    pd.testing.assert_frame_equal(result.composite, jaxchar.composite(sites, **options).composite)
    assert result.summary["record"].tolist() == ["lake0", "lake1", "lake2"]
    assert result.tables["burning"]["age"][:3].tolist() == [0, 50, 100]
    assert "That is " in repr(result)
    assert len(result.tables["regional_zones"]) == 2


def test_both_published_composites(data):
    from benchmarks.syntheses import composites

    agreement = composites("cpu")
    assert min(agreement[kind]["r"] for kind in agreement) > 0.99
    assert agreement["lognormal"]["most_apart"] < 0.01


def test_a_table_of_sites_with_no_coordinates_keeps_its_first_lake(small, tmp_path):
    for more, name in enumerate(["Alder", "Birch"]):
        frame = small.record.to_frame()
        frame.assign(count=frame["count"] + more).to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "sites.csv").write_text("name,file\nAlder,Alder.csv\nBirch,Birch.csv\n")
    assert list(jaxchar.composite(tmp_path / "sites.csv").run["records"]) == ["Alder", "Birch"]
