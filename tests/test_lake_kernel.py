import dataclasses
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxchar import model as jm
from jaxchar.model.likelihoods import LIKELIHOODS
from jaxchar.sampling import as_algorithm, diagnostics, lake_kernel, make_ladder, tempering
from jaxchar.sampling.moves import hamiltonian, jumps, parameters, stretches, windows
from jaxchar.sampling.tempering import Target
from tests import exactness
from tests.exactness import LIMIT, SPLINE_LADDER
from tests.lake_problem import TIMES, draw_prior, make_problem

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]


@pytest.fixture(scope="module", params=LIKELIHOODS)
def setup(request):
    return make_problem(request.param)


def step_of(name, model, proposals):
    move = (lake_kernel.moves(model) | {"stretches": stretches})[name]
    tuning = (proposals.tuning | {"stretches": proposals.bridge})[name]
    return lambda key, point, target, size: move.step(key, point, target, tuning, size)[0]


def error_of(name, setup):
    problem, start, proposals = setup
    model = problem.model

    def move(key, state):
        target = Target(model, SPLINE_LADDER.lane_power(len(state.step_size)), proposals.correction)
        if name == "sweep":
            return lake_kernel.step(key, state, model, proposals)[0].position
        point = target.at(state.position)
        if name == "exchange":
            fit, corrected = target.totals(point)
            return tempering.exchange(key, state, fit, SPLINE_LADDER, corrected)[0]
        return step_of(name, model, proposals)(key, point, target, state.step_size).position

    return exactness.invariance_error(problem, start, move, 3)


def geweke(setup):
    problem, _, proposals = setup
    cold = dataclasses.replace(proposals, ladder=make_ladder(1))
    return exactness.geweke_error(problem, lake_kernel.step, cold)


def test_every_move_leaves_each_tempered_posterior_invariant(setup):
    names = (*lake_kernel.moves(setup[0].model), "stretches", "exchange", "sweep")
    errors = {name: error_of(name, setup) for name in names}
    assert max(errors.values()) < LIMIT, errors


def test_each_move_hands_on_the_density_of_where_it_ends(setup):
    problem, start, proposals = setup
    model, position = problem.model, exactness.lanes_of(start, slice(48))
    target = Target(model, SPLINE_LADDER.lane_power(48), proposals.correction)

    @jax.jit
    def sweep(key, target):
        points = [target.at(position)]
        for name in (*lake_kernel.moves(model), "stretches"):
            points += [step_of(name, model, proposals)(key, points[-1], target, np.full(48, 0.2))]
        return points, [target.at(point.position) for point in points], target.totals(points[-1])

    handed, afresh, (fit, _) = sweep(jax.random.key(0), target)
    for before, after in itertools.pairwise(handed):
        assert not eqx.tree_equal(before.position, after.position)
    assert eqx.tree_equal(handed, afresh, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(fit, jm.log_likelihood(model, handed[-1].position), rtol=1e-9)


def test_kernel_passes_the_joint_distribution_test(setup):
    assert geweke(setup) < LIMIT


def drop_hastings_ratio(patch, move=jumps):
    density = move._log_proposal
    patch.setattr(move, "_log_proposal", lambda *a: (density(*a)[0], 0 * density(*a)[1]))


def tilt(module, name, change):
    original = getattr(module, name)
    return lambda patch: patch.setattr(module, name, lambda *a: original(*change(*a)))


FAULTS = {
    "lines: threshold": tilt(windows, "accept_by_window", lambda *a: (*a[:-1], a[-1] - 0.5)),
    "lines: no intercept": tilt(windows, "is_accepted", lambda key, ratio: (key, 0 * ratio)),
    "lines: cold prior": lambda patch: patch.setattr(
        Target, "prior_terms", lambda self, values: self.model.foreground.local_log_prior(values)
    ),
    "jumps: no Hastings ratio": drop_hastings_ratio,
    "stretches: no Hastings ratio": lambda patch: drop_hastings_ratio(patch, stretches),
    "stretches: half": tilt(stretches, "accepts", lambda key, ratio: (key, ratio / 2)),
    "hamiltonian: sign": tilt(hamiltonian, "is_accepted", lambda key, ratio: (key, -ratio)),
    "parameters: half": tilt(parameters, "is_accepted", lambda key, ratio: (key, ratio / 2)),
    "exchange: half": tilt(tempering, "accepts", lambda key, ratio: (key, ratio / 2)),
    "exchange: no correction": tilt(tempering, "exchange", lambda *a: (*a[:-1], 0 * a[-1])),
}


def test_invariance_check_catches_each_planted_fault(setup):
    names, errors = [*lake_kernel.moves(setup[0].model), "stretches", "exchange"], {}
    for fault, plant in FAULTS.items():
        if (name := fault.split(":")[0]) in names:
            with pytest.MonkeyPatch.context() as patch:
                plant(patch)
                errors[fault] = error_of(name, setup)
    assert min(errors.values()) > LIMIT, errors


def test_invariance_check_catches_a_kernel_that_differs_on_whether_fire_is_rare(setup):
    problem, *others = setup
    cost = exactness.sparse_costs(len(TIMES), [13, 33]) if problem.model.fire_cost is None else None
    wrong = dataclasses.replace(problem, model=dataclasses.replace(problem.model, fire_cost=cost))
    assert error_of("sweep", (wrong, *others)) > LIMIT


def test_joint_distribution_test_catches_a_broken_acceptance_ratio(setup, monkeypatch):
    drop_hastings_ratio(monkeypatch)
    assert geweke(setup) > LIMIT


def test_written_out_forces_equal_autodiff(setup):
    problem, start, proposals = setup
    wide = np.asarray(np.inf)
    model = eqx.tree_at(
        lambda m: (m.background.intercept_variance, m.foreground.intercept_variance),
        problem.model,
        (wide, wide),
    )
    position, masses = exactness.lanes_of(start, slice(3)), proposals.tuning["hamiltonian"]
    target = Target(model, SPLINE_LADDER.power, proposals.correction)
    expected = jax.jit(jax.grad(lambda at: target.log_density(target.at(at)).sum()))(position)
    of_priors = (
        hamiltonian.prior_force(model.background, masses.roughness, position.background),
        masses.foreground.prior_force(target, position.foreground),
    )
    for k, of_counts in enumerate(jax.jit(Target.likelihood_gradient)(target, position)):
        np.testing.assert_allclose(of_counts + of_priors[k], expected[k], atol=1e-9)


def test_agrees_with_nuts_on_a_unimodal_problem():
    blackjax = pytest.importorskip("blackjax")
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

        _, p_fire = jax.lax.scan(advance, algorithm.init(position), jax.random.split(key, length))
        return p_fire[200:]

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
        difference = first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))
        assert np.abs(difference / np.hypot(*errors)).max() < LIMIT
