"""Measures other than counts, and CharAnalysis's peaks beside ours."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxchar
from jaxchar import Record
from jaxchar.history.agreement import _paired
from jaxchar.model import pulses as emissions
from jaxchar.output import plot_counts
from tests.conftest import run
from tests.unrendered import blank_figures

amount_density = jax.jit(emissions.log_amount_density, static_argnums=(3, 4))
size_density = jax.jit(emissions.log_size_density, static_argnums=3)


@pytest.mark.parametrize("mean", [0.05, 2.0, 300.0])
def test_an_amount_has_the_zeros_mean_and_variance_of_a_sum_of_pieces(mean, x64):
    size, piece, cv2, logs = 6.0, 0.4, 1.5, np.linspace(-14, 14, 4001)
    amounts = np.r_[0, np.exp(logs)]
    log_density = np.asarray(amount_density(amounts, size, np.log(mean), piece, cv2))
    zero, density = np.exp(log_density[0]), np.exp(log_density[1:] + logs)
    moments = [integrate.simpson(density * np.exp(k * logs), x=logs) for k in range(3)]
    count = stats.nbinom(size, size / (size + mean / piece))
    variance = piece**2 * (count.var() + count.mean() * cv2)
    np.testing.assert_allclose([zero, zero + moments[0]], [count.pmf(0), 1], rtol=1e-6)
    np.testing.assert_allclose(moments[1:], [mean, variance + mean**2], rtol=1e-6)


def test_the_amount_of_counted_pieces_has_their_mean(x64):
    logs = np.linspace(-10, 12, 2001)
    density = np.asarray(size_density(np.exp(logs), 7.0, np.log(0.4), 1.5))
    moments = [integrate.simpson(np.exp(density + k * logs), x=logs) for k in (1, 2)]
    np.testing.assert_allclose(moments, [1, 7 * 0.4], rtol=1e-6)


@pytest.fixture(scope="module")
def frame(small):
    rng, frame = np.random.default_rng(0), small.record.to_frame()
    return frame.assign(area=[rng.lognormal(-3, 0.9, n).sum() for n in frame["count"]])


def areas(frame, scale=1.0):
    frame = frame.assign(area=scale * frame["area"]).rename(columns={"area": "Area (mm2)"})
    return Record.from_frame(frame, measure="area")


def test_areas_give_the_fires_that_counts_do_in_any_unit(frame, small):
    counted = jaxchar.fit(small.record, model="pulses").fires
    plain, scaled = (
        jaxchar.fit(areas(frame.drop(columns="count"), scale), model="pulses") for scale in (1, 1e6)
    )
    sure = counted["age"][counted["probability"] > 0.7].to_numpy()
    assert len(sure) > 2
    assert _paired(plain.fires, sure, 25)["agreed"].sum() == len(sure)
    assert scaled.summary["mean_fri"][0] == pytest.approx(plain.summary["mean_fri"][0], rel=0.02)
    assert plain.run["records"]["record"]["intensity_unit"] == "mm² / cm² / yr"
    assert "mm²" in plot_counts(plain).get_ylabel()
    np.testing.assert_allclose(plain.intervals["count"], frame["area"])


def test_one_large_piece_is_a_fire_only_if_pieces_were_not_counted(frame):
    quiet = frame["count"].rolling(7, center=True).max().idxmin()
    frame = frame.assign(area=frame["area"].mask(frame.index == quiet, frame["area"].max()))
    for given, is_listed in ((frame, False), (frame.drop(columns="count"), True)):
        ages = jaxchar.fit(areas(given), model="pulses").fires["age"]
        assert ((ages - frame["age_top"][quiet]).abs() < 20).any() == is_listed


def test_the_default_takes_an_influx(frame, tmp_path):
    frame = frame.drop(columns=["count", "volume"]).rename(columns={"area": "Charcoal"})
    frame.to_csv(tmp_path / "lake.csv", index=False)
    arguments = ("fit", "lake.csv", "--measure", "influx", "--out", "out", "--quiet")
    with blank_figures():
        assert run(*arguments, cwd=tmp_path).returncode == 0
    assert "analysed charcoal influxes" in (tmp_path / "out/report.html").read_text("utf-8")


def test_each_peak_is_paired_once():
    fires = pd.DataFrame({"age": [100.0, 120, 400], "probability": 0.9})
    table = _paired(fires, np.array([80.0, 104, 700]), 25)
    np.testing.assert_array_equal(table["charanalysis_age"], [80, 104, np.nan, 700])
    assert table["agreed"].tolist() == [True, True, False, False]


def test_charanalysis_s_workbook_gives_the_record_the_zones_and_the_agreement(data, tmp_path):
    book = data / "forms/COchar.xls"
    options = ("--model", "pulses", "--charanalysis", book, "--zones-from", book, "--no-report")
    done = run("fit", book, *options, "--out", tmp_path)
    saved = jaxchar.load(tmp_path)
    table = saved.tables["agreement"]
    assert saved.tables["zones"]["age_bot"][0] == 5500
    assert table["age"].count() == len(saved.fires)
    assert table["agreed"].sum() > len(table) / 3
    assert f"{table['agreed'].sum()} agree within" in done.stdout
