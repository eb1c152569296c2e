import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

from jaxchar import model as jm
from jaxchar.model import network, spatial, support
from jaxchar.sampling import init, make_ladder, network_kernel
from jaxchar.sampling.kernels.network import background as network_background
from jaxchar.sampling.kernels.network import bias as network_bias
from jaxchar.sampling.kernels.network import exchange as network_exchange
from jaxchar.sampling.kernels.network.target import NetworkTarget
from jaxchar.sampling.moves import jumps, lines
from tests import exactness
from tests.exactness import LADDER, LIMIT

pytestmark = pytest.mark.usefixtures("x64")
DISTANCE = np.abs(np.subtract.outer([0, 2.0, 7], [0, 2.0, 7]))
EDGES = np.linspace(0, 100, 24)
KNOTS = 6
# Large enough for the checks to notice a mistake in it. Its tilt never reaches MOST_BIAS.
BIAS = network_bias.Bias(
    np.outer([0.5, -0.4, 0.3], np.eye(KNOTS)[2]),
    np.multiply.outer([0.8, 0.5, 0.6], np.eye(KNOTS)[[0, 3]]),
    np.array([[0.3, 0.2], [-0.2, 0.0], [0.0, -0.1]]),
)
MOST_BIAS = 3.0


def build(dense=False, exposure=1.0, observed=([1, 4], [0, 2], [3, 1]), regional_penalty=np.inf):
    lakes = []
    for (top, bottom), penalty, values in zip(
        ((0, 100), (10, 60), (55, 97)), (3.0, 8.0, 40.0), observed, strict=True
    ):
        cuts = np.linspace(top, bottom, 13)
        peaks = jm.make_component(
            cuts[1:], 5, 1e3, level=-1.5, level_sd=1.0, intercept_variance=1.0
        )
        count = exactness.sparse_counts(values, 12).count
        lakes.append(
            jm.NetworkLake(cuts[:-1], cuts[1:], count, np.full(12, exposure), peaks, penalty)
        )
    model = jm.make_network_model(
        lakes,
        DISTANCE,
        EDGES,
        KNOTS,
        decay_bounds=(0.02, 1.0),
        tau_bounds=(0.2, 0.9),
        regional_sd=0.3,
        regional_penalty=regional_penalty,
        intercept_variance=0.3,
        trend_sd=0.7,
        dense=dense,
    )
    seen = np.concatenate([exactness.sparse_counts(values, 12).observed for values in observed])
    counts = jm.Counts(model.counts.count, model.counts.exposure, seen)
    return jm.NetworkModel(**{**vars(model), "counts": counts})


def correlation(decay):
    return (1 - network.NUGGET) * np.exp(
        -np.multiply.outer(decay, DISTANCE)
    ) + network.NUGGET * np.eye(3)


def draw_prior(model, rng, lanes, power=1.0):
    decay, tau = rng.uniform(*model.decay_bounds, lanes), rng.uniform(*model.tau_bounds, lanes)
    regional = np.sqrt(model.regional_variance)[:, None] * rng.normal(size=(KNOTS, lanes))
    noise = rng.normal(size=(3, KNOTS, lanes))
    root = np.linalg.cholesky(correlation(decay)) * np.sqrt(model.penalty)
    noise[:, 2:] = np.einsum("lji,iml->jml", root, noise[:, 2:]) / np.sqrt(
        model.mode_roughness[2:, None]
    )
    noise[:, 0] *= tau
    noise[:, 1] *= np.sqrt(model.trend_variance)
    peaks = exactness.draw_component(model.foreground, rng, lanes, power)
    return jm.NetworkPosition(regional + noise, peaks, regional, tau, decay)


def peaks_of(model, position):
    return jnp.exp(model.foreground.basis.evaluate(position.foreground))


def draw_counts(key, model, position):
    intensity = network.background_intensity(model, position.background) + peaks_of(model, position)
    return jax.random.poisson(key, model.counts.exposure * intensity[:, 0])


def statistics(model, position):
    prior = network.background_log_prior(
        model, position, network.spatial_factor(model, position.decay)
    )
    scalars = jnp.stack(
        [
            position.tau,
            position.decay,
            jnp.log(position.decay),
            prior,
            network.network_log_likelihood(model, position),
            model.foreground.log_prior(position.foreground),
            BIAS.of(position.background).sum(axis=0),
        ]
    )
    values = jnp.concatenate(
        [
            position.background[:, 0],
            position.background[:, 2],
            position.regional,
            position.foreground[::5],
        ]
    )
    return jnp.concatenate([scalars, values, values**2])


def shortfall(model, position):
    background = network.background_intensity(model, position.background)
    correction = exactness.shortfall(model.counts, background, peaks_of(model, position))
    return correction + BIAS.of(position.background).sum(axis=0) - MOST_BIAS


def problem_of(model):
    return exactness.Problem(
        model,
        lambda rng, n: draw_prior(model, rng, n),
        network.network_log_likelihood,
        draw_counts,
        statistics,
        shortfall,
        lambda rng, n, power: draw_prior(model, rng, n, power),
    )


def learn(model, ladder):
    rng = np.random.default_rng(1)
    proposals = network_kernel.learn_proposals(rng, model, draw_prior(model, rng, 100), ladder)
    return eqx.tree_at(lambda p: p.bias, exactness.with_correction(proposals, model.counts), BIAS)


@pytest.fixture(scope="module")
def setup():
    problem = problem_of(build(exposure=1.5))
    with jax.enable_x64(True):
        start = exactness.exact_draws(problem, np.random.default_rng(0), LADDER.power, 2500)
        return problem, start, learn(problem.model, LADDER)


def error_of(name, setup):
    problem, start, proposals = setup
    model = problem.model

    def move(key, state):
        position, lanes = state.position, len(state.step_size)
        target = NetworkTarget(model, LADDER.lane_power(lanes), proposals.correction)
        factor = network.spatial_factor(model, position.decay)
        given = (key, position, factor, target, proposals.metric, BIAS)
        return {
            "lines": lambda: lines.step(key, state, target, proposals.lines)[0],
            "jumps": lambda: jumps.step(key, state, target, proposals.jumps)[0],
            "backgrounds": lambda: network_background.update_backgrounds(
                *given, proposals.mass, state.step_size
            )[0],
            "decay": lambda: network_background.update_decay(*given)[0],
            "regional": lambda: network_background.update_regional(key, position, factor, model),
            "tau": lambda: network_background.update_tau(key, position, model),
            "exchange": lambda: network_exchange.exchange(
                *given, LADDER.partners(lanes, state.sweep)
            )[0],
        }[name]()

    return exactness.invariance_error(problem, start, move, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lines", "jumps", "backgrounds", "decay", "regional", "tau", "exchange"]
)
def test_move_leaves_each_tempered_posterior_invariant(name, setup):
    assert error_of(name, setup) < LIMIT


@pytest.mark.slow
def test_invariance_check_catches_an_exchange_that_forgets_the_bias(setup, monkeypatch):
    fits, none = network_exchange.lake_fits, jax.tree.map(np.zeros_like, BIAS)
    monkeypatch.setattr(network_exchange, "lake_fits", lambda target, _, *b: fits(target, none, *b))
    assert error_of("exchange", setup) > LIMIT


def test_bias_cancels_the_gap_between_broad_modes_and_favours_the_middle():
    rng, ladder = np.random.default_rng(0), make_ladder(4)
    is_rival = rng.random(400) < 0.3 * np.resize(ladder.power, 400) ** 4
    modes = rng.normal(size=(1, 8, 400)) + 10 * is_rival
    heated = 50 * is_rival + rng.normal(0, 8, (1, 400)) - 60 / np.resize(ladder.power, 400)
    none = np.zeros((1, 8))
    bias = network_bias.learn(
        modes, heated, ladder, tension=none, to_informed=np.eye(8)[None], to_level=none
    )
    usual, midway, rival = bias.of(np.full((1, 8, 3), [0.0, 5.0, 10.0]))[0]
    assert abs(rival - usual - 50) < 4 * 8 / np.sqrt(is_rival.sum())
    assert midway - (usual + rival) / 2 > 10


@pytest.mark.slow
def test_exchange_moves_both_single_lakes_and_whole_regions(setup):
    """A move that never happened would pass the invariance test too."""
    problem, start, proposals = setup
    model, lanes = problem.model, len(start.tau)
    moved = jax.jit(network_exchange.exchange)(
        jax.random.key(0),
        start,
        network.spatial_factor(model, start.decay),
        NetworkTarget(model, LADDER.lane_power(lanes), proposals.correction),
        proposals.metric,
        BIAS,
        LADDER.partners(lanes, jnp.asarray(0)),
    )[0]
    turned, changed = moved.tau != start.tau, moved.foreground[0] != start.foreground[0]
    for kind in (turned & changed, turned & ~changed, ~turned & changed):
        assert kind.mean() > 0.01


@pytest.mark.slow
def test_kernel_passes_the_joint_distribution_test(setup):
    model = setup[0].model
    assert (
        exactness.geweke_error(
            setup[0], network_kernel.step, learn(model, make_ladder(1)), chains=1000, sweeps=8
        )
        < LIMIT
    )


@pytest.mark.slow
def test_intervals_for_the_decay_cover_the_truth():
    model = build(exposure=30.0, observed=([1] * 10,) * 3)
    proposals, rng, networks = learn(model, make_ladder(1)), np.random.default_rng(5), 100

    def fit(key, truth, start):
        count = draw_counts(key, model, jax.tree.map(lambda a: a[..., None], truth))
        own = exactness.with_counts(model, count.astype(float))

        def sweep(state, key):
            state, _ = network_kernel.step(key, state, own, proposals)
            return state, state.position.decay[0]

        state = init(jax.tree.map(lambda a: a[..., None], start), step_size=0.15)
        return jax.lax.scan(sweep, state, jax.random.split(key, 400))[1][100:]

    truth, start = draw_prior(model, rng, networks), draw_prior(model, rng, networks)
    keys = jax.random.split(jax.random.key(5), networks)
    rank = (
        np.asarray(jax.jit(jax.vmap(fit, in_axes=(0, -1, -1)))(keys, truth, start))
        < truth.decay[:, None]
    ).mean(axis=1)
    for level in (0.5, 0.9):
        covered = (np.abs(rank - 0.5) < level / 2).mean()
        assert abs(covered - level) < 3 * np.sqrt(level * (1 - level) / networks)


@pytest.mark.parametrize("regional_penalty", [np.inf, 20.0])
def test_structured_prior_equals_a_dense_normal(regional_penalty):
    model = build(regional_penalty=regional_penalty)
    position = draw_prior(model, np.random.default_rng(3), 5)
    places = np.linspace(0, 1, KNOTS)
    basis = jm.spline_basis(places, places)
    to_values = basis.design_matrix().toarray()
    penalty = linalg.inv(to_values).T @ basis.penalty_matrix() @ linalg.inv(to_values)
    level, trend = np.full(KNOTS, 1 / KNOTS), (places - 0.5) / np.linalg.norm(places - 0.5)
    dense = []
    for lane in range(5):
        one = exactness.lanes_of(position, lane)
        inverse_root = linalg.inv(linalg.cholesky(correlation(one.decay), lower=True))
        null = np.outer(level, level) / one.tau**2 + np.outer(trend, trend) / model.trend_variance
        precision = np.kron(
            inverse_root.T @ np.diag(1 / model.penalty) @ inverse_root, penalty
        ) + np.kron(np.eye(3), null)
        values, mean = (
            modes @ (to_values @ model.mode_coefficients).T
            for modes in (one.background, one.regional)
        )
        regional = stats.norm.logpdf(mean - mean.mean(), 0, 0.3).sum() + stats.norm.logpdf(
            mean.mean(), 0, np.sqrt(0.3)
        )
        regional -= 0.5 * mean @ penalty @ mean / regional_penalty
        dense.append(
            stats.multivariate_normal.logpdf(
                values.ravel(), np.tile(mean, 3), linalg.inv(precision)
            )
            + regional
        )
    ours = network.background_log_prior(
        model, position, network.spatial_factor(model, position.decay)
    )
    np.testing.assert_allclose(np.diff(ours), np.diff(dense), rtol=1e-6)


def test_a_cpu_factorises_without_lapack_however_the_groups_are_vmapped():
    """A batch of its calls can deadlock XLA's threads, as it did with 130 lakes."""
    by_group = jax.jit(jax.vmap(network.spatial_factor, (None, 0)))
    code = by_group.lower(build(), np.full((5, 16), 0.1)).as_text()
    assert "rsqrt" in code and "lapack" not in code


def test_banded_support_equals_the_dense_definition():
    banded, dense = build(), build(dense=True)
    position = draw_prior(banded, np.random.default_rng(4), 3)
    np.testing.assert_allclose(
        *(network.background_intensity(m, position.background) for m in (banded, dense)), rtol=1e-12
    )
    np.testing.assert_allclose(
        *(jm.network_log_posterior(m, position) for m in (banded, dense)), rtol=1e-12
    )
    np.testing.assert_allclose(
        *(m.support.mean_design().toarray() for m in (banded, dense)), atol=1e-12
    )


def test_rows_of_the_support_matrix_sum_to_their_lengths():
    cuts = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 100, 30)), 100]
    matrix = support.support_matrix(cuts[:-1], cuts[1:], EDGES)
    sample, cell, years = support.overlaps(cuts[:-1], cuts[1:], EDGES)
    np.testing.assert_allclose(matrix.sum(axis=1), np.diff(cuts))
    np.testing.assert_allclose(matrix[sample, cell], years)
    assert len(years) == np.count_nonzero(matrix)


def test_great_circle_distances():
    distance = spatial.great_circle_km(
        np.array([0.0, 0, 90, 0]), np.array([179.5, -179.5, 0, 179.5])
    )
    np.testing.assert_allclose(distance[0], [0, 111.195, 10007.6, 0], rtol=1e-4)
