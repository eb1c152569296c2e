import dataclasses

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from jaxchar import model as jm
from jaxchar.model import network
from jaxchar.records.sites import great_circle_km
from jaxchar.sampling import init, make_ladder, network_kernel
from jaxchar.sampling.moves import jumps, lines
from jaxchar.sampling.network import background
from jaxchar.sampling.network.target import NetworkTarget, learn_metric
from jaxchar.sampling.tempering import exchange
from tests import exactness
from tests.exactness import LIMIT, SPLINE_LADDER
from tests.network_problem import (
    DISTANCE,
    EDGES,
    KNOTS,
    build,
    correlation,
    draw_counts,
    draw_prior,
    problem_of,
    rarity,
)

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def log_prior(model, position):
    factor = network.spatial_factor(model, position.decay)
    return network.background_log_prior(model, position, factor)


def learn(model, ladder):
    rng = np.random.default_rng(1)
    proposals = network_kernel.learn_proposals(rng, model, draw_prior(model, rng, 100), ladder)
    return exactness.with_correction(proposals, model.counts)


@pytest.fixture(scope="module")
def setup():
    problem = problem_of(build(exposure=1.5, order_free=True, uniform_range=True))
    with jax.enable_x64(True):
        start = exactness.exact_draws(problem, np.random.default_rng(0), SPLINE_LADDER.power, 2500)
        return problem, start, learn(problem.model, SPLINE_LADDER)


def error_of(name, setup):
    problem, start, proposals = setup
    model = problem.model

    def move(key, state):
        position, lanes = state.position, len(state.step_size)
        target = NetworkTarget(model, SPLINE_LADDER.lane_power(lanes), proposals.correction)
        factor = network.spatial_factor(model, position.decay)
        fit, corrected = target.totals(point := target.at(position))
        windowed = (key, point, target)
        given = (key, position, factor, target, proposals.metric)
        return {
            "lines": lambda: lines.step(*windowed, proposals.lines, state.step_size)[0].position,
            "jumps": lambda: jumps.step(*windowed, proposals.jumps, state.step_size)[0].position,
            "backgrounds": lambda: background.update_backgrounds(
                *given, proposals.mass, state.step_size
            )[0],
            "decay": lambda: background.update_decay(*given)[0],
            "regional": lambda: background.update_regional(key, position, factor, model),
            "tau": lambda: background.update_tau(key, position, model),
            "intercepts": lambda: background.update_intercepts(
                key, position, factor, model, proposals.metric.intercepts
            ),
            "exchange": lambda: exchange(key, state, fit, SPLINE_LADDER, corrected)[0],
        }[name]()

    return exactness.invariance_error(problem, start, move, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lines", "jumps", "backgrounds", "decay", "regional", "tau", "intercepts", "exchange"]
)
def test_move_leaves_each_tempered_posterior_invariant(name, setup):
    assert error_of(name, setup) < LIMIT


@pytest.mark.slow
def test_invariance_check_catches_a_decay_move_under_the_wrong_prior(setup):
    problem, *others = setup
    wrong = dataclasses.replace(problem.model, uniform_range=False)
    assert error_of("decay", (dataclasses.replace(problem, model=wrong), *others)) > LIMIT


@pytest.mark.slow
def test_invariance_check_catches_intercepts_that_move_where_there_are_samples(setup):
    *others, proposals = setup
    wrong = proposals.metric.intercepts + np.eye(1, KNOTS)
    metric = dataclasses.replace(proposals.metric, intercepts=wrong)
    assert error_of("intercepts", (*others, dataclasses.replace(proposals, metric=metric))) > LIMIT


def test_only_short_records_intercepts_move_and_no_sample_feels_it():
    model = build(order_free=True)
    position = draw_prior(model, np.random.default_rng(0), 50)
    directions = learn_metric(model, position, np.ones(36)).intercepts

    @jax.jit
    def move(model, position):
        factor = network.spatial_factor(model, position.decay)
        moved = background.update_intercepts(jax.random.key(0), position, factor, model, directions)
        return moved, [
            network.background_intensity(model, at.background) for at in (moved, position)
        ]

    moved, (after, before) = jax.device_get(move(model, position))
    assert (moved.background != position.background)[:, 0].sum(axis=1).tolist() == [0, 50, 50]
    assert (moved.tau != position.tau).any()
    np.testing.assert_allclose(after, before)


@pytest.mark.slow
def test_kernel_passes_the_joint_distribution_test(setup):
    problem, *_ = setup
    proposals = learn(problem.model, make_ladder(1))
    error = exactness.geweke_error(problem, network_kernel.step, proposals, chains=1000, sweeps=8)
    assert error < LIMIT


@pytest.mark.slow
def test_intervals_for_the_decay_cover_the_truth():
    model = dataclasses.replace(build(exposure=30.0, observed=([1] * 10,) * 3), fire_cost=None)
    proposals, rng, networks = learn(model, make_ladder(1)), np.random.default_rng(5), 100

    def fit(key, truth, start):
        count = draw_counts(key, model, jax.tree.map(lambda a: a[..., None], truth))
        counted = exactness.with_counts(model, count.astype(float))

        def sweep(state, key):
            state, _ = network_kernel.step(key, state, counted, proposals)
            return state, state.position.decay[0]

        state = init(jax.tree.map(lambda a: a[..., None], start), step_size=0.15)
        return jax.lax.scan(sweep, state, jax.random.split(key, 400))[1][100:]

    truth, start = draw_prior(model, rng, networks), draw_prior(model, rng, networks)
    keys = jax.random.split(jax.random.key(5), networks)
    draws = np.asarray(jax.jit(jax.vmap(fit, in_axes=(0, -1, -1)))(keys, truth, start))
    rank = (draws < truth.decay[:, None]).mean(axis=1)
    for level in (0.5, 0.9):
        covered = (np.abs(rank - 0.5) < level / 2).mean()
        assert abs(covered - level) < 3 * np.sqrt(level * (1 - level) / networks)


@pytest.mark.parametrize(("regional_penalty", "is_default"), [(np.inf, False), (20.0, True)])
def test_structured_prior_equals_a_dense_normal(regional_penalty, is_default):
    model = build(
        regional_penalty=regional_penalty, order_free=is_default, uniform_range=is_default
    )
    position = draw_prior(model, np.random.default_rng(3), 5)
    places = np.linspace(0, 1, KNOTS)
    basis = jm.spline_basis(places, places)
    to_values = basis.design_matrix().toarray()
    penalty = linalg.inv(to_values).T @ basis.penalty_matrix() @ linalg.inv(to_values)
    level, trend = np.full(KNOTS, 1 / KNOTS), (places - 0.5) / np.linalg.norm(places - 0.5)
    dense = []
    for lane in range(5):
        draw = exactness.lanes_of(position, lane)
        inverse_root = linalg.inv(linalg.cholesky(correlation(draw.decay), lower=True))
        null = np.outer(level, level) / draw.tau**2 + np.outer(trend, trend) / model.trend_variance
        among = inverse_root.T @ np.diag(1 / model.penalty) @ inverse_root
        if is_default:
            among = linalg.inv(
                correlation(draw.decay) * np.outer(model.penalty, model.penalty) ** 0.5
            )
        precision = np.kron(among, penalty) + np.kron(np.eye(3), null)
        values, mean = (
            modes @ (to_values @ model.mode_coefficients).T
            for modes in (draw.background, draw.regional)
        )
        regional = stats.norm.logpdf(mean - mean.mean(), 0, 0.3).sum() + stats.norm.logpdf(
            mean.mean(), 0, np.sqrt(0.3)
        )
        regional -= 0.5 * mean @ penalty @ mean / regional_penalty
        regional += is_default * np.log(draw.decay**-2)  # |d range / dφ|
        dense.append(
            stats.multivariate_normal.logpdf(
                values.ravel(), np.tile(mean, 3), linalg.inv(precision)
            )
            + regional
        )
    np.testing.assert_allclose(np.diff(log_prior(model, position)), np.diff(dense), rtol=1e-6)


@pytest.mark.parametrize("order_free", [True, False])
def test_only_the_paper_s_prior_depends_on_the_order_of_the_lakes(order_free):
    model, order = build(order_free=order_free, uniform_range=order_free), np.array([2, 0, 1])
    position = draw_prior(model, np.random.default_rng(3), 5)
    other = dataclasses.replace(
        model, penalty=model.penalty[order], distance=DISTANCE[order][:, order]
    )
    reordered = log_prior(other, position._replace(background=position.background[order]))
    assert np.allclose(log_prior(model, position), reordered) == order_free


def test_a_cpu_factorises_without_lapack_however_the_groups_are_vmapped():
    """A batch of its calls can deadlock XLA's threads, as it did with 130 lakes."""
    by_group = jax.jit(jax.vmap(network.spatial_factor, (None, 0)))
    code = by_group.lower(build(), np.full((5, 16), 0.1)).as_text()
    assert "rsqrt" in code
    assert "lapack" not in code


def test_banded_support_equals_the_dense_definition():
    banded, dense = build(), build(dense=True)
    position = draw_prior(banded, np.random.default_rng(4), 3)

    @jax.jit
    def evaluate(model, position):
        intensity = network.background_intensity(model, position.background)
        return intensity, jm.network_log_posterior(model, position)

    for ours, expected in zip(evaluate(banded, position), evaluate(dense, position), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-12)
    np.testing.assert_allclose(
        *(m.support.mean_design().toarray() for m in (banded, dense)), atol=1e-12
    )


def test_the_public_density_says_that_fire_is_rare():
    model = build()
    position = draw_prior(model, np.random.default_rng(4), 3)
    density = jax.jit(jm.network_log_posterior)
    without = density(dataclasses.replace(model, fire_cost=None), position)
    assert np.flatnonzero(model.fire_cost).tolist() == [5, 17]
    np.testing.assert_allclose(density(model, position) - without, rarity(model, position))


def test_rows_of_the_support_matrix_sum_to_their_lengths():
    cuts = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 100, 30)), 100]
    shared = np.minimum(cuts[1:, None], EDGES[1:]) - np.maximum(cuts[:-1, None], EDGES[:-1])
    matrix = np.maximum(shared, 0)
    sample, cell, years = network.overlaps(cuts[:-1], cuts[1:], EDGES)
    np.testing.assert_allclose(np.bincount(sample, years), np.diff(cuts))
    np.testing.assert_allclose(matrix[sample, cell], years)
    assert len(years) == np.count_nonzero(matrix)


def test_great_circle_distances():
    distance = great_circle_km(np.array([0.0, 0, 90, 0]), np.array([179.5, -179.5, 0, 179.5]))
    np.testing.assert_allclose(distance[0], [0, 111.195, 10007.6, 0], rtol=1e-4)
