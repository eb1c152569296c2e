"""The traced study: each stage against the plain one that `fit` uses, and then the whole."""

import dataclasses
import functools
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxchar
from benchmarks import study as benchmark
from jaxchar import model as jm
from jaxchar import study
from jaxchar.history import crests, verdict
from jaxchar.history.fires import agreed_fires
from jaxchar.methods.peaks.analyses import ensemble_peaks
from jaxchar.methods.pulses import arrivals, filtering, rule
from jaxchar.methods.spline import SplineMethod
from jaxchar.methods.spline.design import make_design
from jaxchar.methods.spline.fires import lake_log_curves
from jaxchar.methods.spline.history import spline_history
from jaxchar.model.pulse_filter import PulseDraws
from jaxchar.sampling import Executor
from jaxchar.study.pulses import ensemble_support
from tests.conftest import matches
from tests.exactness import LIMIT

pytestmark = pytest.mark.slow  # Each compiles something of its own.
SLICING, KEY = study.make_slicing(1500, 15), jax.random.key(0)


@pytest.fixture(scope="module")
def gapped(small):
    """With a long gap, and one lost sample."""
    kept = np.r_[:30, 31:60, 72 : len(small.record)]
    return jaxchar.Record.from_frame(small.record.to_frame().iloc[kept], name="small")


def listed(values):
    return np.asarray(values)[np.isfinite(values)]


def simulated(lakes, record=SLICING, **regime):
    lake = functools.partial(
        study.simulate_counts, record=record, regime=study.FireRegime(**regime)
    )
    return jax.device_get(jax.jit(jax.vmap(lake))(jax.random.split(KEY, lakes)))


def test_the_simulator_has_the_fires_and_the_pieces_asked_for():
    lakes = simulated(300, fri=np.where(SLICING.midpoint < 750, 50, 200), pieces=12)
    for is_within, expected in ((lakes.fires < 750, 15), (lakes.fires > 750, 3.75)):
        assert abs(is_within.sum(axis=1).mean() - expected) < LIMIT * np.sqrt(expected / 300)
    means = lakes.count.mean(axis=1)
    assert abs(means.mean() - 12) < LIMIT * means.std() / np.sqrt(300)


def test_a_fire_s_charcoal_is_its_size_and_settles_after_it():
    quiet = {"distant_size_years": 0, "background_sd": 0, "size_sd": 0, "patch_mm": 0}
    record = study.make_slicing(400, 1)
    lakes = simulated(400, record, fri=400, pieces=1e4, decay_years=5, size_years=200, **quiet)
    burned = np.isfinite(lakes.fires)
    alone = (burned.sum(axis=1) == 1) & burned[:, 120:280].any(axis=1)
    excess = lakes.count[alone] / np.median(lakes.count[alone], axis=1, keepdims=True) - 1
    lag = np.nanmax(lakes.fires[alone], axis=1)[:, None] - record.midpoint
    excess *= np.abs(lag) < 40
    assert np.median(excess.sum(axis=1)) == pytest.approx(200, rel=0.1)
    assert np.median((lag * excess).sum(axis=1) / excess.sum(axis=1)) == pytest.approx(5, abs=1)


def test_one_key_gives_the_same_fires_however_they_are_sliced_and_none_in_a_gap(gapped):
    coarse = simulated(3, study.make_slicing(1500, 50), pieces=5)
    np.testing.assert_array_equal(coarse.fires, simulated(3).fires)
    ages = listed(simulated(20, gapped, fri=10).fires)
    assert len(ages) > 1000
    assert (gapped.age_top[np.searchsorted(gapped.age_bot, ages)] <= ages).all()


_SCORE = jax.jit(lambda true, dated: study.score_fires(true, dated, SLICING))


@given(*[st.lists(st.integers(0, 400), max_size=12)] * 2)
def test_the_score_is_a_largest_matching(true, dated):
    score = _SCORE(*(np.r_[np.nan, ages, [np.nan] * (12 - len(ages))] for ages in (true, dated)))
    expected = matches(true, dated, SLICING) if true and dated else 0
    assert tuple(map(int, score)) == (len(true), len(dated), expected)


@pytest.mark.parametrize("options", [{}, {"preset": "itter2017", "knots": 40}], ids=str)
def test_episodes_from_the_same_draws_are_the_plain_ones(gapped, options, x64):
    design, rng = make_design(gapped, SplineMethod(**options)), np.random.default_rng(0)
    model = study.spline_model(gapped, gapped.count, **options)
    knots = model.foreground.basis.size
    peaks = 2 * rng.normal(size=(knots, 1, 1)) + rng.normal(size=(knots, 4, 50))
    background = rng.normal(
        model.background.level.mean() - 3, 0.2, (model.background.basis.size, 4, 50)
    )
    position = jm.Coefficients(background, peaks + model.background.level.mean() - 2)
    curves = lake_log_curves(model, position, slice(None))
    history, table = spline_history(design, 0, curves)
    episodes = jax.jit(lambda at: study.episodes_from_draws(model, at, gapped, **options))(position)

    assert episodes.threshold == table["threshold"][table["chosen"]].item()
    dated = np.nonzero(np.asarray(episodes.in_draws).T)
    np.testing.assert_array_equal(dated, (history.fires.draw, history.fires.sample))
    if options:
        fires = history.fires
        groups = agreed_fires(fires, history.p_fire.mean(axis=(0, 1)))
        plain = sorted((gapped.midpoint[fires.usual_sample(g)], len(g) / 200) for g in groups)
    else:
        plain = history.listed[["age", "probability"]].to_numpy()
    assert len(plain) > 5
    np.testing.assert_allclose(
        np.column_stack([listed(episodes.age), listed(episodes.probability)]), plain
    )
    columns = ["mean_fri", "fri_lower", "fri_upper", "cv"]
    np.testing.assert_allclose(episodes.fri, *table[table["chosen"]][columns].values, 1e-5)
    if options:
        tried = study.choose_threshold(np.moveaxis(history.p_fire, 2, 0), gapped, design.fri_prior)
        np.testing.assert_allclose(np.transpose(tried.fri), table[columns], 1e-5)


def test_the_traced_model_is_that_of_fit(gapped, x64):
    design, rng = make_design(gapped, SplineMethod()), np.random.default_rng(0)
    padded = design.model((40.0, 1e7))
    model = study.spline_model(gapped, gapped.count, penalties=(40.0, 1e7))
    at = jm.LakePosition(
        *(rng.normal(size=n) for n in (design.size.background_knots, design.size.knots, 1))
    )
    unpadded = jm.LakePosition(
        at[0][: model.background.basis.size], at[1][: model.foreground.basis.size], at[2]
    )
    assert jm.log_posterior(model, unpadded) == pytest.approx(
        float(jm.log_posterior(padded, at)), rel=1e-9
    )


def test_pulses_from_the_same_draws_are_the_plain_ones(gapped, x64):
    [filtered] = filtering.filter_records([gapped], Executor("cpu", "float64"), 200, 0)
    plain = arrivals.find_pulses(filtered, crests.char_of(gapped))
    exposure = filtered.sliced.of_samples("exposure")

    @jax.jit
    def traced(count, draws):
        char = count / gapped.exposure
        pulses = arrivals.pulses_by_sample(gapped, count, char, exposure, 1.0, draws)
        signal = verdict.signal_to_noise(count, jnp.asarray(exposure))
        return (
            pulses,
            ensemble_support(gapped, count, pulses),
            signal,
        )

    pulses, shares, signal = jax.device_get(traced(gapped.count, filtered.draws))
    np.testing.assert_array_equal(np.flatnonzero(pulses.is_pulse), plain.sample)
    np.testing.assert_allclose(pulses.sizes[plain.sample], plain.sizes, 1e-5, 1e-6)
    np.testing.assert_allclose(pulses.over_own_samples(gapped.count)[plain.sample], plain.pieces)
    expected = rule.measure(filtered, plain, ensemble_peaks(gapped)).support
    assert 0 < expected.mean() < expected.max()
    np.testing.assert_allclose(shares[plain.sample], expected)
    assert signal == pytest.approx(verdict.signal_to_noise(gapped.count, exposure))


def test_the_traced_pulse_finder_s_memory_grows_only_as_the_samples():
    def largest_array(samples):
        record, values = study.make_slicing(10 * samples, 10), jnp.ones(samples)
        draws = PulseDraws(*[jnp.ones((samples, 8))] * len(PulseDraws._fields))
        text = (
            jax.jit(
                lambda count: arrivals.pulses_by_sample(record, count, count, values, 1.0, draws)
            )
            .lower(values)
            .as_text()
        )
        shapes = set(re.findall(r"tensor<([\dx]+)x", text))
        return max(math.prod(map(int, shape.split("x"))) for shape in shapes)

    assert largest_array(2000) < 11 * largest_array(200)


def assert_alike(traced, fitted):
    """Each has a row for each seed. The floor is for what hardly varies with the seed."""
    traced, fitted = np.array(traced, float), np.array(fitted, float)
    error = np.sqrt(sum(runs.var(axis=0, ddof=1) / len(runs) for runs in (traced, fitted)))
    error = np.maximum(error, 0.002 * fitted.mean(axis=0))
    assert (np.abs(traced.mean(axis=0) - fitted.mean(axis=0)) < LIMIT * error).all()


def assert_agrees_with_fit(episodes, results, record):
    columns = ["mean_fri", "fri_lower", "fri_upper", "mean_n_fires"]
    assert_alike(
        np.column_stack([*episodes.fri[:3], episodes.in_draws.sum(axis=1).mean(axis=1)]),
        [result.summary[columns].iloc[0] for result in results],
    )
    sure = results[0].fires["age"][results[0].fires["probability"] > 0.7]
    assert len(sure) > 3
    assert matches(sure, listed(episodes.age[0]), record) == len(sure)
    sure = episodes.age[0][episodes.probability[0] > 0.7]
    assert matches(sure, results[0].fires["age"], record) == len(sure)


def test_pulses_agree_with_fit_and_find_nothing_in_noise(gapped):
    flat = np.random.default_rng(0).poisson(2 * gapped.duration)
    fits = jax.jit(jax.vmap(lambda key, count: study.pulses_episodes(key, gapped, count)))
    counts = np.array([*[gapped.count] * 8, flat, 0 * flat])
    episodes = jax.device_get(fits(jax.random.split(KEY, 10), counts))
    results = [jaxchar.fit(gapped, model="pulses", seed=seed) for seed in range(8)]
    assert_agrees_with_fit(jax.tree.map(lambda a: a[:8], episodes), results, gapped)
    noise = jaxchar.fit(dataclasses.replace(gapped, count=1.0 * flat), model="pulses")
    assert noise.summary["verdict"][0] == "noise"
    assert not episodes.in_draws[8:].any()
    assert np.isnan([episodes.age[8:, 0], episodes.fri.mean[8:]]).all()


def test_the_spline_and_its_search_agree_with_fit(gapped):
    # Most of the usual cells tie, so one row is far too smooth.
    least, *others = make_design(gapped, SplineMethod()).foreground.grid
    grid = {"foreground_grid": (least / 20, *others)}

    def whole(key):
        model = study.spline_model(gapped, gapped.count)
        episodes = study.spline_episodes(key, gapped, gapped.count, penalties=chosen)
        return episodes, study.search_penalties(key, model, gapped, **grid)

    results = [jaxchar.fit(gapped, **grid)]
    cells = results[0].tables["penalties"]
    chosen = tuple(*cells[cells["chosen"]][["sigma2_b", "sigma2_f"]].to_numpy())
    results += [jaxchar.fit(gapped, penalties=chosen, seed=seed) for seed in range(1, 5)]
    episodes, search = jax.device_get(
        jax.jit(lambda keys: jax.lax.map(whole, keys))(
            jax.random.split(jax.random.key(0, impl="philox4x32"), 5)
        )
    )
    assert_agrees_with_fit(episodes, results, gapped)
    np.testing.assert_allclose(search.grid[0], cells[["sigma2_b", "sigma2_f"]], 1e-6)
    np.testing.assert_allclose(np.median(search.penalties, axis=0), chosen, 1e-6)
    error = np.hypot(cells["loss_mcse"], search.loss.std(axis=0, ddof=1))
    assert (np.abs(search.loss.mean(axis=0) - cells["loss"]) < LIMIT * error).all()
    assert np.ptp(search.loss.mean(axis=0)) > LIMIT * error.median()


@pytest.mark.parametrize("name", ["pulses", "spline with its search"])
def test_a_whole_study_lowers_for_cuda_with_no_float64_or_host_call(name):
    assert benchmark.cuda_faults(name) == []


def test_the_check_of_a_lowered_study_sees_float64(monkeypatch, x64):
    def fit(key, record, count):
        return study.Episodes(count, None, None, None, study.FriPosterior(*count[:4]))

    monkeypatch.setitem(benchmark.FITS, "double", fit)
    assert benchmark.cuda_faults("double")


def test_bad_input_is_named():
    with pytest.raises(jaxchar.InputError, match="each of the record's 100 samples"):
        study.pulses_episodes(KEY, SLICING, np.ones((3, 100)))
    with pytest.raises(jaxchar.InputError, match=r"count\[2\] is 0.5"):
        study.spline_model(SLICING, np.r_[1, 1, 0.5, np.ones(97)])
    with pytest.raises(jaxchar.InputError, match="does not take zones"):
        study.spline_model(SLICING, np.ones(100), zones=[500])
    with pytest.raises(jaxchar.InputError, match="make 4 samples"):
        study.make_slicing(400, 100)
    with pytest.raises(jaxchar.InputError, match="fri must be one number, or one for each"):
        study.simulate_counts(KEY, SLICING, study.FireRegime(fri=np.ones(3)))
