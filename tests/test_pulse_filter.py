"""The pulses model's filter, against a plain dense model and against every path of it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

from jaxchar.model import (
    PulseGrid,
    PulseParameters,
    make_pulses_model,
    pulse_filter,
    pulses,
    pulses_log_likelihood,
    sample_pulses,
)
from jaxchar.simulation import Scenario, simulate
from tests.exactness import LIMIT

TINY = PulseGrid(backgrounds=3, stores=3, places=2)
PARAMETERS = PulseParameters(40.0, 30.0, 1.4, 4.0, 2.0, 9.0, 150.0, 0.8)
LOGS = np.log(PARAMETERS[:8])
# Youngest first, with a gap.
COLUMNS = np.array([[7, 0, 2, 0], [1.5, 0, 1, 2], [8, 15, 10, 30], [4, 6, 5, 5]], float)


def dense_step(model, parameters, count, exposure, years, mm):
    """P(next state, the store when filled, the place, the count | state), from the definitions."""
    grid, p = model.grid, parameters
    levels, store = grid.backgrounds, grid.store
    walk = np.eye(levels, k=1) + np.eye(levels, k=-1)
    walk = (walk - np.diag(walk.sum(axis=1))) / (2 * np.diff(grid.log_background)[0] ** 2)
    stays = np.exp(-years / p.step_years)
    drift = stays * linalg.expm(walk * p.drift**2 * years / 1000) + (1 - stays) / levels

    edges = np.r_[-np.inf, store[1] / 2, np.sqrt(store[1:-1] * store[2:]), np.inf]
    pulse = np.diff([stats.lognorm.cdf(edges - s, p.size_sd, scale=p.size_years) for s in store])
    numbers = stats.poisson.pmf(np.arange(1, 7), years / p.pulse_years)
    some = sum(
        w * np.linalg.matrix_power(pulse, n + 1) for n, w in enumerate(numbers / numbers.sum())
    )
    quiet = np.exp(-years / p.pulse_years)

    step = np.zeros((levels, len(store), len(grid.place), len(store), levels, len(store)))
    delay, size = p.decay_years + p.mixing_mm * years / mm, 1 / (p.patch_mm / mm + 0.15**2)
    for before, held, u, filled, level in np.ndindex(step.shape[:-1]):
        arrival = (1 - quiet) * some[held, filled] / grid.places if u else quiet * (held == filled)
        settles = 1 - np.exp(-(1 - grid.place[u]) * years / delay)
        mean = exposure * model.mean_rate * np.exp(grid.log_background[level])
        mean *= 1 + settles * store[filled] / years
        emission = stats.nbinom.pmf(count, size, size / (size + mean)) if exposure else 1
        left = [np.interp((1 - settles) * store[filled], store, row) for row in np.eye(len(store))]
        step[before, held, u, filled, level] = (
            drift[before, level] * arrival * emission * np.array(left)
        )
    return step


@pytest.fixture(scope="module")
def enumerated():
    """The weight of every path of states, oldest first, and each slice's step."""
    model = make_pulses_model(*COLUMNS, grid=TINY)
    steps = [dense_step(model, PARAMETERS, *row) for row in COLUMNS.T[::-1]]
    with jax.enable_x64(True):
        start = np.asarray(pulses.start_probability(TINY)).ravel()
    moves = [step.sum(axis=(2, 3)).reshape(9, 9) for step in steps]
    paths = np.array(list(itertools.product(range(9), repeat=len(steps) + 1)))
    weight = start[paths[:, 0]]
    for t, move in enumerate(moves):
        weight = weight * move[paths[:, t], paths[:, t + 1]]
    return model, steps, paths, weight


@jax.jit
def log_likelihood(columns, logs):
    model = make_pulses_model(*columns, grid=TINY)
    return pulses_log_likelihood(model, PulseParameters(*jnp.exp(logs)))


def test_likelihood_is_the_sum_over_every_path(enumerated, x64):
    *_, weight = enumerated
    assert log_likelihood(COLUMNS, LOGS) == pytest.approx(np.log(weight.sum()), abs=1e-5)


def draw_errors(enumerated, parameters):
    """z-scores of the draws' means, and of a product across slices, against the enumeration."""
    model, steps, paths, weight = enumerated
    draws = jax.jit(sample_pulses, static_argnums=3)(jax.random.key(0), model, parameters, 40_000)
    draws = jax.device_get(draws)
    weight, log_level = weight / weight.sum(), TINY.log_background[paths[:, 1:] // 3]
    drawn_level = np.log(draws.background / model.mean_rate)[::-1]
    pairs = [(drawn_level[0] * drawn_level[-1], weight @ (log_level[:, 0] * log_level[:, -1]))]
    for t, step in enumerate(steps):
        _, held, u, filled, level, _ = np.indices(step.shape)
        gained = np.exp(TINY.log_background[level]) * (TINY.store[filled] - TINY.store[held])
        total = np.maximum(step.sum(axis=(2, 3)).reshape(9, 9), 1e-300)
        pairs.append((drawn_level[t], weight @ log_level[:, t]))
        for drawn, value in (
            (draws.place, TINY.place[u]),
            (draws.arrived > 0.1 * model.mean_rate, gained > 0.1),
        ):
            given_ends = (step * value).sum(axis=(2, 3)).reshape(9, 9) / total
            pairs.append((drawn[-1 - t], weight @ given_ends[paths[:, t], paths[:, t + 1]]))
    return [
        abs(np.mean(drawn, dtype=float) - exact) / np.sqrt((np.var(drawn) + 1e-4) / len(drawn))
        for drawn, exact in pairs
    ]


def test_draws_follow_the_enumerated_posterior(enumerated):
    assert max(draw_errors(enumerated, PARAMETERS)) < LIMIT
    assert max(draw_errors(enumerated, PARAMETERS._replace(pulse_years=32.0))) > LIMIT


def test_choosing_the_place_and_then_the_store_is_one_inversion_over_their_pairs():
    rng, draws = np.random.default_rng(0), 20_000
    posterior, settling = (
        (rng.lognormal(0, 3, shape) * (rng.random(shape) < 0.6)).astype(np.float32)
        for shape in ((3, 5, 8), (3, 8, 8))
    )
    posterior[1, 0] = posterior[0, 1] = posterior[2, 2] = 0  # Places that cannot be.
    level, left = (rng.integers(size, size=draws, dtype=np.int32) for size in (5, 8))
    uniform = np.r_[[0, 1] * 200, rng.random(draws - 400)].astype(np.float32)
    place, filled = jax.jit(pulse_filter._choose_arrival)(uniform, posterior, settling, level, left)
    chosen = 8 * np.asarray(place) + np.asarray(filled)

    pairs = np.einsum("ubs,ust->btus", posterior, settling, dtype=float)[level, left]
    totals = np.cumsum(pairs.reshape(draws, -1), axis=1)
    dense = (totals < uniform[:, None] * totals[:, -1:]).sum(axis=1)
    assert (chosen != dense)[400:].sum() <= 2  # Rounding, at the edge between two pairs.
    assert (pairs[np.arange(draws), place, filled] > 0).all()


def test_padding_changes_nothing_under_jit_vmap_and_grad(x64):
    padded = np.array([np.pad(COLUMNS, ((0, 0), pad)) for pad in ((0, 3), (2, 1))])
    with_gradient = jax.value_and_grad(log_likelihood, 1)
    values, gradients = jax.jit(jax.vmap(with_gradient, (0, None)))(padded, LOGS)

    def plain(logs):
        return float(log_likelihood(COLUMNS, logs))

    differences = [(plain(LOGS + h) - plain(LOGS - h)) / 2e-5 for h in 1e-5 * np.eye(8)]
    np.testing.assert_allclose(values, [plain(LOGS)] * 2)
    np.testing.assert_allclose(gradients, [differences] * 2, atol=1e-6)


def model_of(record, **options):
    thickness = 10 * (record.depth_bot - record.depth_top)
    return make_pulses_model(record.count, record.duration, record.duration, thickness, **options)


@pytest.mark.parametrize("background_count", [0.05, 6, 20_000])
def test_float32_is_enough_for_any_counts(background_count):
    model = model_of(simulate(Scenario(years=1000, background_count=background_count)).record)
    single = jax.jit(pulses_log_likelihood)(model, PulseParameters())
    with jax.enable_x64(True):
        double = float(jax.jit(pulses_log_likelihood)(model, PulseParameters()))
    assert single.dtype == np.float32
    assert float(single) == pytest.approx(double, abs=0.05)


def test_a_grid_twice_as_fine_finds_the_same_pulses(small):
    def arrived(grid):
        model, sample = model_of(small.record, grid=grid), jax.jit(sample_pulses, static_argnums=3)
        return np.asarray(sample(jax.random.key(0), model, PulseParameters(), 2000).arrived).mean(1)

    usual, fine = arrived(PulseGrid()), arrived(PulseGrid(51, 62, 4))
    # Over three samples, since a pulse at a slice's edge may fall to either side.
    assert np.corrcoef([np.convolve(a, np.ones(3)) for a in (usual, fine)])[0, 1] > 0.99
    assert usual.sum() / fine.sum() == pytest.approx(1, abs=0.06)
