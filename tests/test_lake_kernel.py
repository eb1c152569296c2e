import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.sampling import (
    allowance,
    as_algorithm,
    diagnostics,
    forces,
    foreground,
    hamiltonian,
    jump_moves,
    lake_kernel,
    line_moves,
    make_ladder,
    starts,
    tempering,
    windows,
)
from tests import exactness
from tests.exactness import LADDER, LIMIT

pytestmark = pytest.mark.usefixtures("x64")
TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 44))


def draw_prior(model, rng, lanes):
    return jm.Coefficients(
        *(exactness.draw_component(c, rng, lanes) for c in (model.background, model.foreground))
    )


def statistics(model, position):
    values = jnp.concatenate([position.background, position.foreground[::2]])
    densities = [
        jm.log_likelihood(model, position),
        *(
            c.log_prior(p)
            for c, p in zip((model.background, model.foreground), position, strict=True)
        ),
    ]
    intercept = model.foreground.intercept_log_prior(position.foreground)
    refund = exactness.shortfall(model.counts, *jm.intensities(model, position))
    return jnp.concatenate([values, values**2, jnp.stack([*densities, intercept, refund])])


@pytest.fixture(scope="module")
def setup():
    model = jm.LakeModel(
        exactness.sparse_counts([1, 6, 0, 2, 4, 1], len(TIMES)),
        jm.make_component(TIMES, 5, 30.0, level_sd=0.8, intercept_variance=1.0),
        jm.make_component(TIMES, 23, 1e5, level=-0.5, level_sd=2.0, intercept_variance=0.1),
    )
    problem = exactness.Problem(
        model,
        lambda rng, lanes: draw_prior(model, rng, lanes),
        jm.log_likelihood,
        lambda key, m, p: jax.random.poisson(
            key, m.counts.exposure * sum(jm.intensities(m, p))[:, 0]
        ),
        statistics,
        lambda m, p: exactness.shortfall(m.counts, *jm.intensities(m, p)),
    )
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        start = exactness.exact_draws(problem, rng, LADDER.power, 2500)
    proposals = lake_kernel.learn_proposals(rng, model, draw_prior(model, rng, 200), LADDER)
    return problem, start, exactness.with_allowance(proposals, model.counts)


def moves(model, proposals):
    allowed = proposals.foreground.allowance

    def of_foreground(update):
        def move(key, state):
            background, _ = jm.intensities(model, state.position)
            power = LADDER.lane_power(len(state.step_size))
            target = windows.ForegroundTarget(
                model.counts, model.foreground, background, power, allowed
            )
            return state.position._replace(
                foreground=update(key, state.position.foreground, target)
            )

        return move

    def corrected(sweep, tables):
        def update(key, old, target):
            move_key, accept_key = jax.random.split(key)
            new = sweep(move_key, windows.evaluate(target, old), target, tables, 3).coefficients
            gain = model.foreground.intercept_log_prior(new) - model.foreground.intercept_log_prior(
                old
            )
            return jnp.where(foreground.accepts(accept_key, gain)[None], new, old)

        return of_foreground(update)

    def background(key, state):
        return lake_kernel.update_background(key, state, model, proposals)[0][0]

    def exchange(key, state):
        fit = jm.log_likelihood(model, state.position)
        refunded = allowance.refund(allowed, *jm.intensities(model, state.position)).sum(axis=0)
        return tempering.exchange(key, state, fit, LADDER, refunded)[0][0]

    return {
        "lines": corrected(line_moves.sweep, proposals.foreground.lines),
        "jumps": corrected(jump_moves.sweep, proposals.foreground.jumps),
        "foreground": of_foreground(lambda *a: foreground.update(*a, proposals.foreground)),
        "background": background,
        "exchange": exchange,
        "sweep": lambda key, state: lake_kernel.step(key, state, model, proposals)[0].position,
    }


def error_of(name, setup):
    problem, start, proposals = setup
    return exactness.invariance_error(problem, start, moves(problem.model, proposals)[name], 3)


def geweke(setup):
    problem, _, proposals = setup
    cold = lake_kernel.Proposals(**{**vars(proposals), "ladder": make_ladder(1)})
    return exactness.geweke_error(problem, lake_kernel.step, cold)


@pytest.mark.parametrize("name", ["lines", "jumps", "background", "exchange", "sweep"])
def test_move_leaves_each_tempered_posterior_invariant(name, setup):
    assert error_of(name, setup) < LIMIT


def test_kernel_passes_the_joint_distribution_test(setup):
    assert geweke(setup) < LIMIT


def drop_hastings_ratio(patch):
    density = jump_moves._mixture_density
    patch.setattr(jump_moves, "_mixture_density", lambda *a: (density(*a)[0], 0 * density(*a)[1]))


def tilt(module, name, patch, change):
    original = getattr(module, name)
    patch.setattr(module, name, lambda *arguments: original(*change(*arguments)))


BREAKAGES = {
    "lines": lambda p: tilt(windows, "accept_by_window", p, lambda *a: (*a[:-1], a[-1] - 0.5)),
    "jumps": drop_hastings_ratio,
    "foreground": lambda p: tilt(foreground, "accepts", p, lambda key, ratio: (key, 0 * ratio)),
    "background": lambda p: tilt(hamiltonian, "accepts", p, lambda key, ratio: (key, -ratio)),
    "exchange": lambda p: tilt(tempering, "accepts", p, lambda key, ratio: (key, ratio / 2)),
}


@pytest.mark.parametrize("name", BREAKAGES)
def test_invariance_check_catches_a_broken_acceptance_ratio(name, setup, monkeypatch):
    BREAKAGES[name](monkeypatch)
    assert error_of(name, setup) > LIMIT


def test_joint_distribution_test_catches_a_broken_acceptance_ratio(setup, monkeypatch):
    drop_hastings_ratio(monkeypatch)
    assert geweke(setup) > LIMIT


def test_invariance_check_catches_an_exchange_that_forgets_the_refund(setup, monkeypatch):
    tilt(tempering, "exchange", monkeypatch, lambda *a: a[:-1])
    assert error_of("exchange", setup) > LIMIT


def test_written_out_forces_equal_autodiff(setup):
    problem, start, proposals = setup
    model, position = problem.model, exactness.lanes_of(start, slice(3))
    splines = proposals.background_forces, proposals.foreground.forces
    components, allowed = (model.background, model.foreground), proposals.foreground.allowance

    def log_density(position):
        refunded = allowance.refund(allowed, *jm.intensities(model, position)).sum(axis=0)
        fit = allowance.tempered(LADDER.power, jm.log_likelihood(model, position), refunded)
        priors = (c.local_log_prior(p).sum() for c, p in zip(components, position, strict=True))
        return fit.sum() + sum(priors)

    designs = tuple(spline.design for spline in splines)
    ours = forces.of_counts(model.counts, allowed, LADDER.power, designs, position)
    for k, expected in enumerate(jax.jit(jax.grad(log_density))(position)):
        total = ours[k] + splines[k].of_prior(components[k], position[k])
        np.testing.assert_allclose(total, expected, atol=1e-9)


def test_a_rare_peak_pattern_gets_a_shape_of_its_own():
    rng = np.random.default_rng(0)
    features = rng.normal(0, 0.01, (1, 6, 200))
    features[0, 2, [17, 90]] += 1
    groups = [set(g) for g in jump_moves._unlike_groups(rng, features)[0]]
    rare = [group for group in groups if group & {17, 90}]
    assert rare and all(group <= {17, 90} for group in rare)


def test_starts_range_from_broad_peaks_to_narrow_ones():
    component = jm.make_component(TIMES, 23, 1e5)
    log_peaks = np.tile(np.sin(TIMES / 2)[:, None], 50)
    scattered = starts.scattered_peaks(np.random.default_rng(0), component, log_peaks)
    curves = np.asarray(component.basis.evaluate(scattered))
    width = (curves > 0).mean(axis=0) / (log_peaks > 0).mean()
    assert width.max() > 0.9 and width.min() < 0.3


def test_agrees_with_nuts_on_a_unimodal_problem():
    rng = np.random.default_rng(4)
    model = jm.LakeModel(
        jm.make_counts(rng.poisson(4 + 3 * np.sin(TIMES / 3) ** 2), np.ones(len(TIMES))),
        jm.make_component(TIMES, 4, 1.0, level=1.0, level_sd=0.3),
        jm.make_component(TIMES, 8, 3e3, level=0.5, level_sd=0.5),
    )
    start = draw_prior(model, rng, 200)
    proposals = lake_kernel.learn_proposals(rng, model, start, make_ladder(2))

    def chain(algorithm, position, key, length):
        def advance(state, key):
            state, _ = algorithm.step(key, state)
            return state, jm.probability_of_fire(model, state.position)[::4]

        return jax.lax.scan(advance, algorithm.init(position), jax.random.split(key, length))[1][
            200:
        ]

    ours = as_algorithm(lake_kernel.step, model, proposals)
    ours = jax.jit(lambda p: chain(ours, p, jax.random.key(0), 1500))(
        exactness.lanes_of(start, slice(16))
    )
    nuts = blackjax.nuts(lambda position: jm.log_posterior(model, position), 0.1, jnp.ones(12))
    theirs = jax.jit(jax.vmap(lambda p, key: chain(nuts, p, key, 1500), in_axes=(-1, 0)))(
        exactness.lanes_of(start, slice(8)), jax.random.split(jax.random.key(1), 8)
    )
    runs = [np.asarray(ours)[..., ::2].transpose(2, 0, 1), np.asarray(theirs)]
    for power in (1, 2):
        first, second = (run**power for run in runs)
        errors = [
            run.std(axis=(0, 1)) / np.sqrt(diagnostics.effective_size(run))
            for run in (first, second)
        ]
        assert (
            np.abs((first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) / np.hypot(*errors)).max()
            < LIMIT
        )
