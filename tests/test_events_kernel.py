import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxchar import model as jm
from jaxchar.sampling import events_kernel, make_ladder
from jaxchar.superseded.events import kernel
from jaxchar.superseded.events import model as events
from jaxchar.superseded.events import moves as event_moves
from tests import exactness
from tests.exactness import LADDER, LIMIT

pytestmark = pytest.mark.usefixtures("x64")
DURATION = np.random.default_rng(0).uniform(6, 14, 30)


def draw_prior(model, rng, lanes):
    """Straight from the model's definition."""
    mean, sd, floor = (a[:, None] for a in (model.prior_mean, model.prior_sd, model.prior_floor))
    others = stats.truncnorm.rvs(
        (floor[1:] - mean) / sd, np.inf, mean, sd, size=(len(mean), lanes), random_state=rng
    )
    fri = stats.invgamma(model.fri_prior[0], scale=model.fri_prior[1])
    values = np.r_[np.log(fri.ppf(rng.uniform(fri.cdf(np.exp(floor[0])), 1, (1, lanes)))), others]
    p, shape = events.Parameters(*values), (len(DURATION), lanes)
    local = rng.poisson(DURATION[:, None] / np.exp(p.fri), shape) > 0
    nearby = rng.poisson(DURATION[:, None] / model.nearby_fri, shape) > 0
    distant = rng.poisson(DURATION[:, None] / model.distant_fri, shape) > 0
    z = rng.normal(size=shape)
    is_above = rng.random(shape) < 1 / (1 + events.LOCAL_SKEW)
    skewed = np.abs(z) * np.where(is_above, 1, -events.LOCAL_SKEW)
    years_apart = DURATION.sum() / stats.poisson.sf(0, DURATION / model.distant_fri).sum()
    mean_size = years_apart * special.expit(p.distant_odds)
    log_size = np.select(
        [local, nearby],
        [
            p.local_size + skewed * np.exp(p.local_spread),
            np.log(model.nearby_size) + z * model.outer_spread,
        ],
        np.log(mean_size) + model.outer_spread * (z - model.outer_spread / 2),
    )
    height = (
        (local | nearby | distant)
        * np.exp(log_size)
        / np.asarray(events.spread_kernel(p)).sum(axis=0)
    )
    phase = rng.uniform(-0.5, 0.5, shape) * (height > 0)
    return jm.EventsPosition(
        exactness.draw_component(model.background, rng, lanes), height, phase, values
    )


def draw_counts(key, model, position):
    gamma_key, poisson_key = jax.random.split(key)
    mean = model.counts.exposure * events.total_intensity(model, position)[:, 0]
    size = events.dispersion(events.Parameters(*position.parameters))[0]
    return jax.random.poisson(
        poisson_key, mean * jax.random.gamma(gamma_key, size, mean.shape) / size
    )


def statistics(model, position):
    present = jnp.where(position.height > 0, 1.0, 0.0)
    log_height = jnp.log(position.height + 1 - present)
    terms = (
        present,
        present[1:] * present[:-1],
        log_height,
        log_height**2,
        position.phase**2,
        position.phase,
    )
    totals = jnp.stack(
        [*(t.sum(axis=0) for t in terms), events.events_log_likelihood(model, position)]
    )
    smooth = jnp.concatenate([position.background, position.parameters])
    return jnp.concatenate([totals, present[jnp.array([0, 1, 12, -1])], smooth, smooth**2])


@pytest.fixture(scope="module")
def setup():
    background = jm.make_component(np.cumsum(DURATION), 4, 10.0, level_sd=0.5)
    model = jm.make_events_model(
        exactness.sparse_counts([1, 7, 0, 2], len(DURATION)), DURATION, background, (6.0, 330.0)
    )
    model = eqx.tree_at(
        lambda m: (m.prior_mean, m.prior_sd, m.prior_floor, m.distant_fri),
        model,
        (
            np.log([25.0, 0.6, 0.2, 0.5, 0.2, 2, 5]),
            np.full(7, 0.4),
            np.log([40.0, 10, 0.3, 0.01, 0.1, 0.01, 0.3, 0.1]),
            np.asarray(20.0),
        ),
    )
    problem = exactness.Problem(
        model,
        lambda rng, lanes: draw_prior(model, rng, lanes),
        events.events_log_likelihood,
        draw_counts,
        statistics,
    )
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        start = exactness.exact_draws(problem, rng, LADDER.power, 4000)
    return problem, start, events_kernel.learn_proposals(model, start, LADDER)


def error_of(name, setup):
    problem, start, proposals = setup
    model = problem.model
    move = {
        "events": lambda key, state: event_moves.sweep(
            key, state.position, model, LADDER.lane_power(12000), 40
        ),
        "background": lambda key, state: state.position._replace(
            background=kernel.update_background(key, state, model, proposals)[0]
        ),
        "parameters": lambda k, s: kernel.update_parameters(k, s.position, model, proposals)[0],
        "distant": lambda k, s: kernel.rescale_distant(
            k, s.position, events.events_log_likelihood(model, s.position), model, proposals
        )[0],
        "sweep": lambda k, s: events_kernel.step(k, s, model, proposals)[0].position,
    }[name]
    return exactness.invariance_error(problem, start, move, 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["events", "background", "parameters", "distant", "sweep"])
def test_move_leaves_the_posterior_invariant(name, setup):
    assert error_of(name, setup) < LIMIT


@pytest.mark.slow
def test_kernel_passes_the_joint_distribution_test(setup):
    cold = events_kernel.learn_proposals(setup[0].model, setup[1], make_ladder(1))
    assert exactness.geweke_error(setup[0], events_kernel.step, cold) < LIMIT


@pytest.mark.slow
def test_invariance_check_catches_a_wrong_jacobian(setup, monkeypatch):
    monkeypatch.setattr(event_moves, "_LOG_SHARE_RANGE", np.log(0.5))
    assert error_of("events", setup) > LIMIT


def test_distant_fires_leave_the_background_as_the_mean(setup):
    model = eqx.tree_at(
        lambda m: (m.fri_prior, m.nearby_fri),
        setup[0].model,
        (np.array([6.0, 1e12]), np.asarray(1e12)),
    )
    position = draw_prior(model, np.random.default_rng(1), 20_000)
    charcoal = (
        position.height
        * events.spread_kernel(events.Parameters(*position.parameters)).sum(axis=0)[None]
    )
    steady = events.steady_share(events.Parameters(*position.parameters))
    mean = np.asarray(steady + charcoal.sum(axis=0) / DURATION.sum())
    assert abs(mean.mean() - 1) < LIMIT * stats.sem(mean)


def test_spread_equals_a_dense_convolution(setup):
    position = exactness.lanes_of(setup[1], 7)
    kernel = np.asarray(events.spread_kernel(events.Parameters(*position.parameters)))
    weight = dict(zip(range(-events.YOUNGER_LAGS, events.OLDER_LAGS + 1), kernel, strict=True))
    expected = [
        sum(
            height
            * (
                (1 - abs(phase)) * weight.get(i - j, 0)
                + abs(phase) * weight.get(i - j - np.sign(phase), 0)
            )
            for j, (height, phase) in enumerate(zip(position.height, position.phase, strict=True))
        )
        for i in range(len(DURATION))
    ]
    assert position.height.any()
    np.testing.assert_allclose(events.spread_charcoal(position), expected, atol=1e-10)


@pytest.mark.parametrize("size", [1.5, 4.0, 500.0])
def test_likelihood_is_negative_binomial(size):
    count, mean = np.array([0.0, 1, 5, 300]), np.array([0.4, 3, 5, 210])
    ours = events.count_log_likelihood(
        jm.make_counts(count, np.ones(4)), jnp.asarray(mean), jnp.asarray(size)
    )
    expected = stats.nbinom.logpmf(count, size, size / (size + mean)) - stats.poisson.logpmf(
        count, count
    )
    assert ours == pytest.approx(expected.sum(), abs=1e-4)
