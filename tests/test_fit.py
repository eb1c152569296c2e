"""Whole fits through the Python interface."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxchar
from jaxchar import InputError, Record
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.sampling import diagnostics
from jaxchar.simulation import Scenario, simulate
from tests.conftest import PENALTIES
from tests.unrendered import blank_figures


def share_matched(ages, others, years=25):
    return np.mean([np.abs(np.asarray(others) - age).min() <= years for age in ages])


@pytest.mark.slow
def test_chopper_matches_the_reference_posterior(data):
    result = jaxchar.fit(
        jaxchar.read_record(data / "yukon/CP_charData.csv"),
        preset="itter2017",
        penalties=(300, 3e8),
    )
    error = (
        result.intervals["p_fire"] - pd.read_csv(data / "reference/CP_posterior.csv")["p_fire"]
    ).abs()
    assert result.converged
    assert error.mean() <= 0.01
    assert error.max() <= 0.15


@pytest.fixture(scope="module")
def whole():
    simulation = simulate(Scenario(years=2500, background_count=12), seed=11)
    return simulation, jaxchar.fit(simulation.record)


@pytest.mark.slow
def test_default_fit_searches_the_grid_and_finds_true_fires(whole):
    simulation, result = whole
    cells = result.tables["penalties"]
    assert result.converged
    assert len(cells) == 25
    assert cells["chosen"].sum() == 1
    assert (cells["loss_mcse"] > 0).all()
    assert (cells["sigma2_b"] < cells["sigma2_f"]).all()
    assert set(cells["sweeps"]) <= ({50, 150} if cells["tied"][12] else {150})
    assert cells["sweeps"].nunique() == 1
    assert share_matched(result.fires["age"], simulation.true_fires["age"]) >= 0.8


@pytest.mark.slow
def test_half_a_record_finds_the_whole_fit_s_fires(whole):
    simulation, result = whole
    half = jaxchar.fit(simulation.record, age_range=(0, 1250))
    assert share_matched(result.fires.query("age < 1250")["age"], half.fires["age"]) >= 0.85


@pytest.mark.slow
def test_halving_the_volume_makes_no_fire_appear_or_vanish(whole):
    simulation, result = whole
    frame = simulation.record.to_frame()
    stretch = frame.index[70:180]
    frame.loc[stretch, "volume"] /= 2
    frame.loc[stretch, "count"] = np.random.default_rng(0).binomial(frame["count"][stretch], 0.5)
    thinned = jaxchar.fit(Record.from_frame(frame))
    for first, other in ((result, thinned), (thinned, result)):
        assert (
            share_matched(first.fires.query("probability > 0.95")["age"], other.fires["age"]) == 1
        )


def monte_carlo_distance(first, second):
    draws = [result.draws["small"].posterior["p_fire"].to_numpy() for result in (first, second)]
    varies = draws[0].std(axis=(0, 1)) > diagnostics.LEAST_SD
    errors = [d.std(axis=(0, 1)) / np.sqrt(diagnostics.effective_size(d)) for d in draws]
    apart = draws[0].mean(axis=(0, 1)) - draws[1].mean(axis=(0, 1))
    return np.abs(apart / np.hypot(*errors))[varies].max()


@pytest.mark.parametrize(
    "options", [{"seed": 5}, pytest.param({"precision": "float64"}, marks=pytest.mark.slow)]
)
def test_seed_and_precision_change_only_monte_carlo_error(small, small_fit, options):
    other = jaxchar.fit(small.record, penalties=PENALTIES, **options)
    assert 0 < monte_carlo_distance(small_fit, other) < 4.5
    assert other.summary["mean_fri"][0] == pytest.approx(small_fit.summary["mean_fri"][0], rel=0.05)


@pytest.mark.parametrize(("sample_years", "is_noted"), [(4, False), (12, False), (45, True)])
def test_knots_are_in_years_unless_the_samples_force_them_apart(sample_years, is_noted):
    record = simulate(Scenario(sample_years=sample_years, sedimentation_sd=0.1)).record
    design = make_design(record, SplineMethod())
    about = design.describe((1.0, design.foreground.grid[2]))["foreground"]
    assert about["years_per_knot"] == pytest.approx(max(18, sample_years), rel=0.02)
    assert about["years_per_knot"] / about["smoothness_years"] == pytest.approx(4.5, rel=0.05)
    assert bool(design.notes) == is_noted


@pytest.mark.parametrize("fires", [0, 1])
@blank_figures()
def test_too_few_fires_give_no_fri(small, fires, tmp_path):
    count = np.random.default_rng(0).poisson(0.8 * small.record.duration).astype(float)
    count[60] += 200 * fires
    record = dataclasses.replace(small.record, count=count)
    result = jaxchar.fit(record, penalties=PENALTIES, max_sweeps=600)
    row = result.summary.iloc[0]
    assert row["n_fires"] == fires
    assert np.isnan(row[["mean_fri", "fri_lower", "fri_upper"]].astype(float)).all()
    assert "no fire return interval is given" in repr(result)
    result.save(tmp_path, draws=False)
    assert len(jaxchar.load(tmp_path).fires) == fires


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"penalties": (5, 1)}, "penalties"),
        ({"penalties": (1, float("nan"))}, "penalties"),
        ({"chains": 2}, "chains"),
        ({"knots": 10**9}, "knots"),
        ({"threshold": 1.5}, "threshold"),
        ({"seed": -1}, "seed"),
        ({"preset": "other"}, "preset"),
        ({"likelihood": "normal"}, "likelihood"),
        ({"model": "pulses", "likelihood": "negbin"}, "likelihood applies to the spline"),
        ({"model": "pulses", "preset": "itter2017"}, "preset applies to the spline"),
        ({"age_range": (5000, 6000)}, "5000"),
        ({"background_grid": [9], "foreground_grid": [1]}, "No cell of the penalty grid"),
    ],
)
def test_bad_settings_are_refused(small, options, cause):
    with pytest.raises(InputError, match=cause):
        jaxchar.fit(small.record, **options)


def test_a_record_that_fails_does_not_cost_the_others(small):
    later = dataclasses.replace(
        small.record,
        name="later",
        age_top=small.record.age_top + 9000,
        age_bot=small.record.age_bot + 9000,
    )
    result = jaxchar.fit([later, small.record], model="peaks", age_range=(0, 2000))
    assert result.summary["record"].tolist() == ["small"]
    assert "later" in result.run["failures"][0]
