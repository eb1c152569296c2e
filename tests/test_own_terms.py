"""What a modeller adds to our models: keys, sizes, offsets, rates and learnt penalties."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

from jaxchar import model as jm
from jaxchar import study
from jaxchar.model.components import log_prior_integral
from jaxchar.sampling import Executor, sample_lake
from tests import exactness, network_problem
from tests.exactness import LIMIT

pytestmark = pytest.mark.slow  # Each compiles something of its own.
KINDS = ("threefry2x32", "philox4x32", "philox2x32", "threefry4x32", "rbg", "unsafe_rbg")
AGES = np.cumsum(np.random.default_rng(0).uniform(5, 15, 40))
YEARS, COUNT = np.gradient(AGES), np.random.default_rng(1).poisson(6, 40)


def lake_model(samples=40, size=None, knot_size=None, level_sd=3.0):
    ages, sizes = AGES[:samples], {"size": size, "knot_size": knot_size}
    return jm.LakeModel(
        jm.make_counts(COUNT[:samples], YEARS[:samples], size=size),
        jm.make_component(ages, samples // 6, 30.0, level_sd=level_sd, **sizes),
        jm.make_component(ages, samples // 3, 1e5, level=-2.0, level_sd=level_sd, **sizes),
        jm.NegativeBinomial(YEARS[:samples]),
    )


def position_for(model):
    curves = (np.sin(np.arange(float(c.basis.size))) for c in (model.background, model.foreground))
    return jm.LakePosition(*curves, np.array([0.2]))


def keys_of_every_kind():
    return [jax.random.PRNGKey(1), *(jax.random.key(1, impl=kind) for kind in KINDS)]


@pytest.mark.parametrize("likelihood", [jm.Poisson(), jm.NegativeBinomial(np.full(4000, 10.0))])
def test_a_likelihood_draws_with_any_key_and_each_key_has_its_own_stream(likelihood):
    mean, parameters = jnp.full(4000, 7.0), jnp.zeros(len(likelihood.names))
    for key in keys_of_every_kind():
        first, second = (likelihood.draw(half, mean, parameters) for half in jax.random.split(key))
        assert abs(first.mean() - 7) < LIMIT * first.std() / np.sqrt(4000)
        assert abs(np.corrcoef(first, second)[0, 1]) < LIMIT / np.sqrt(4000)


@pytest.mark.parametrize("kind", ["raw", "philox2x32", "rbg"])
def test_whole_fits_trace_with_any_key(kind):
    key = jax.random.PRNGKey(0) if kind == "raw" else jax.random.key(0, impl=kind)
    record = study.make_slicing(600, 20)

    def fits(key):
        count = study.simulate_counts(key, record, study.FireRegime()).count
        by_spline = study.spline_episodes(key, record, count, preset="itter2017", knots=12)
        return by_spline.age, study.pulses_episodes(key, record, count).age

    assert [ages.shape for ages in jax.eval_shape(fits, key)] == [(30,), (30,)]


def test_an_executor_maps_over_keys_of_any_kind():
    def draw(key, shared):
        return jax.random.uniform(key, (3,)) + jax.random.uniform(shared, ())

    executor = Executor("cpu")
    for key in keys_of_every_kind():
        keys = list(jax.random.split(key, 2))
        mapped = executor.map(draw, keys, executor.share(key))
        np.testing.assert_allclose(mapped, [draw(each, key) for each in keys], rtol=1e-6)


def test_records_of_unlike_length_stack_and_keep_their_densities():
    padded = [lake_model(samples, 48, 16) for samples in (30, 40)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
    density = jax.jit(functools.partial(jm.log_posterior, normalised=True))
    both = jax.vmap(density, (0, None))(stacked, position_for(padded[0]))
    alone = [density(model, position_for(model)) for model in map(lake_model, (30, 40))]
    np.testing.assert_allclose(both, alone, rtol=1e-5)
    pulses = (
        jm.make_pulses_model(COUNT, YEARS, YEARS, YEARS / 2, size=size) for size in (None, 50)
    )
    first, second = (jm.pulses_log_likelihood(model, jm.PulseParameters()) for model in pulses)
    assert first == pytest.approx(float(second), rel=1e-5)


def test_sizes_that_do_not_fit_are_refused():
    model = lake_model()
    with pytest.raises(ValueError, match="size is 30, but there are 40"):
        jm.make_counts(COUNT, YEARS, size=30)
    with pytest.raises(ValueError, match="background has 40 samples, and the counts have 48"):
        counts = jm.make_counts(COUNT, YEARS, size=48)
        sample_lake(jax.random.key(0), jm.LakeModel(counts, model.background, model.foreground))
    with pytest.raises(ValueError, match="years must have a value for each of the 40 samples"):
        jm.LakeModel(
            model.counts, model.background, model.foreground, jm.NegativeBinomial(YEARS[1:])
        )
    with pytest.raises(ValueError, match="foreground_offset must have a value for each of the 40"):
        jm.with_offsets(lake_model(size=48), foreground=np.zeros(39))
    traced = jax.jit(lambda *a: jm.log_likelihood(jm.with_offsets(*a), position_for(model)))
    assert np.isnan(traced(model, np.zeros(39)))


def test_the_network_s_density_takes_any_lanes_or_none():
    model = network_problem.build()
    draws = network_problem.draw_prior(model, np.random.default_rng(0), 6)
    density = jax.jit(jm.network_log_posterior)
    flat = density(model, draws)
    square = jax.tree.map(lambda a: a.reshape(*a.shape[:-1], 2, 3), draws)
    np.testing.assert_array_equal(density(model, square), flat.reshape(2, 3))
    single = density(model, exactness.lanes_of(draws, 4))
    assert single.shape == ()
    assert single == pytest.approx(float(flat[4]), rel=1e-5)


def dense_log_integral(component):
    pull, weights = component.level_precision * component.level, component.intercept_weights
    precision = component.local_precision().toarray()
    precision += weights.T @ weights / component.intercept_variance
    squares = pull @ linalg.solve(precision, pull) - pull @ component.level
    return (len(pull) * np.log(2 * np.pi) - np.linalg.slogdet(precision)[1] + squares) / 2


@pytest.mark.parametrize("penalty", [1e-2, 30.0, 1e8])
def test_the_prior_s_integral_and_its_slope_equal_the_dense_ones_in_float32(penalty):
    def component(penalty):
        made = jm.make_component(AGES, 25, penalty, level_sd=3.0, intercept_variance=0.5)
        return eqx.tree_at(lambda c: c.level, made, 1 + np.linspace(0, 1, 25) ** 2)

    def integral(log_penalty):
        single = jm.cast(component(1.0), np.float32)
        return log_prior_integral(eqx.tree_at(lambda c: c.penalty, single, jnp.exp(log_penalty)))

    value, slope = jax.jit(jax.value_and_grad(integral))(np.log(penalty))
    below, at, above = (
        dense_log_integral(component(penalty * np.exp(d))) for d in (-0.01, 0, 0.01)
    )
    assert value == pytest.approx(at, abs=0.01)
    assert slope == pytest.approx((above - below) / 0.02, abs=0.01)


@pytest.mark.parametrize("level_sd", [3.0, np.inf])
def test_only_the_normalised_density_learns_the_penalty(level_sd):
    """Under draws from the prior, its score has a mean of zero. The other's is always positive."""
    model, rng = lake_model(level_sd=level_sd), np.random.default_rng(0)
    proper = lake_model(level_sd=min(level_sd, 300.0))
    curves = (
        exactness.draw_component(c, rng, 4000) for c in (proper.background, proper.foreground)
    )
    draws = jm.LakePosition(*curves, np.zeros((1, 4000)))

    def scores(normalised):
        def density(logs):
            return jm.log_prior(
                jm.with_penalties(model, *jnp.exp(logs)), draws, normalised=normalised
            )

        return jax.jit(jax.jacfwd(density))(jnp.log(jnp.array([30.0, 1e5])))

    score = scores(True)
    assert (np.abs(score.mean(axis=0)) < LIMIT * score.std(axis=0) / np.sqrt(4000)).all()
    assert (scores(False) > 0).all()


def test_offsets_shift_the_logs_and_can_be_traced():
    model, shifts = lake_model(size=48), (np.sin(AGES), np.cos(AGES))
    at = position_for(model)
    shifted = jax.jit(lambda *logs: jm.intensities(jm.with_offsets(model, *logs), at))(*shifts)
    for before, after, shift in zip(jm.intensities(model, at), shifted, shifts, strict=True):
        np.testing.assert_allclose(np.log(after / before)[:40], shift, atol=1e-5)
    share = jm.probability_of_fire(jm.with_offsets(model, *shifts), at)
    np.testing.assert_allclose(share, shifted[1] / sum(shifted), atol=1e-6)


def test_a_rate_for_each_slice_is_the_plain_one_if_even_and_otherwise_acts_where_it_is():
    model = jm.make_pulses_model(COUNT, YEARS, YEARS, YEARS / 2, size=48)

    def log_likelihood(pulse_years):
        return jm.pulses_log_likelihood(model, jm.PulseParameters(pulse_years))

    even = np.pad(np.full(40, 25.0), (0, 8))
    (value, slope), (same, slopes) = map(jax.jit(jax.value_and_grad(log_likelihood)), (25.0, even))
    assert same == pytest.approx(float(value), rel=1e-6)
    assert slopes.sum() == pytest.approx(float(slope), rel=1e-3)
    with pytest.raises(ValueError, match="one for each of the 48 slices"):
        log_likelihood(even[:40])

    # With nothing counted, the draws are the prior's.
    unseen = eqx.tree_at(lambda m: m.slices.exposure, model, np.zeros(48))
    years = np.resize([5.0, 80.0, 20.0], 48)
    draws = jm.sample_pulses(jax.random.key(0), unseen, jm.PulseParameters(years), 2000)
    wanted = -np.expm1(-YEARS / years[:40])
    error = np.sqrt(wanted * (1 - wanted) / 2000)
    assert (np.abs((draws.place[:40] > 0).mean(axis=1) - wanted) < LIMIT * error).all()
