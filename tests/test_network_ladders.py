"""The lakes' own ladders, and their swaps with the network, against exact draws of both."""

import dataclasses
import functools
import itertools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

from jaxchar.model import lake, network
from jaxchar.model.arrays import stack
from jaxchar.model.lake import LakePosition
from jaxchar.model.likelihoods import NegativeBinomial
from jaxchar.sampling import init, make_ladder
from jaxchar.sampling.network import interim, ladders
from jaxchar.sampling.network.lakes import by_size, pick, split_network, with_prior
from jaxchar.sampling.network.target import given_parameters, lake_designs
from jaxchar.sampling.runtime.rivals import Rivals
from tests import exactness
from tests.exactness import LIMIT
from tests.network_problem import EDGES, KNOTS, build, draw_prior, make_lakes, rarity, statistics

pytestmark = pytest.mark.usefixtures("x64")
CHAINS = 4000


def joint_likelihood(split, joint):
    """Lake by lake, from the joined model."""
    model, region = split.network, joint.network
    peaks = jnp.exp(model.foreground.basis.evaluate(region.foreground))
    intensity = network.background_intensity(model, region.background) + peaks
    size = joint.parameters[model.sample_lake, 0]
    terms = split.likelihood.log_terms(model.counts, intensity, size)
    terms += split.likelihood.log_normaliser(model.counts, size)
    return jax.ops.segment_sum(terms, model.sample_lake, 3)


def draw_joint(split, rng, lanes):
    blank, region = np.zeros((3, lanes)), draw_prior(split.network, rng, lanes)
    return ladders.JointState(region, rng.normal(size=(3, 1, lanes)), blank, blank)


def exact_joints(split, rng, chains):
    def fit(_, joint):
        return joint_likelihood(split, joint).sum(axis=0) + rarity(split.network, joint.network)

    problem = exactness.Problem(0, functools.partial(draw_joint, split), fit, None, None)
    return exactness.exact_draws(problem, rng, [1.0], chains)


def exact_replicas(model, rng, chains):
    dense, real = model.background.dense, make_lakes()[0].foreground

    def prior(rng, lanes):
        background = dense.mean[:, None] + linalg.solve(dense.root, rng.normal(size=(KNOTS, lanes)))
        peaks = exactness.draw_component(real, rng, lanes)
        peaks = np.pad(peaks, ((0, model.foreground.basis.size - len(peaks)), (0, 0)))
        return LakePosition(background, peaks, rng.normal(size=(1, lanes)))

    def fit(model, at):
        rare = exactness.rarity(model, *lake.intensities(model, at))
        return lake.log_likelihood(model, at) + rare

    problem = exactness.Problem(model, prior, fit, None, None)
    return exactness.exact_draws(problem, rng, [1.0], chains)


def with_replicas(joint, positions):
    ones = np.ones_like(joint.log_likelihood)
    return ladders.Position(joint, (ladders.Replicas(positions, 0.5 * ones, ones),))


@pytest.fixture(scope="module")
def setup():
    """With one replica; the lake's kernel has its own tests of hot ones."""
    rng, model = np.random.default_rng(0), build(1.5, order_free=True, uniform_range=True)
    split = split_network(model, make_lakes(1.5), EDGES, NegativeBinomial)
    with jax.enable_x64(True):
        joint, rough = exact_joints(split, rng, CHAINS), ladders.start(rng, split, 100)
        training = rough._replace(joint=exactness.lanes_of(joint, slice(100)))
        proposals = ladders.tune(rng, split, training, None, make_ladder(1), np.asarray(0.0))
        lakes = with_prior(split.batches[0].model, proposals.lakes[0].prior)
        cold = [exact_replicas(pick(lakes, j), rng, CHAINS) for j in range(3)]
        disputed = 1.0 * (np.asarray(model.sample_lake) != 1)
        proposals = ladders.bridged(rng, split, proposals, Rivals(training, disputed))
    return (
        split,
        with_replicas(joint, stack(cold)),
        ladders.with_scans(proposals, np.array([1, 2, 1])),
    )


def joint_statistics(split, position):
    joint, cold = position.joint, position.replicas[0].position
    values = [a.reshape(-1, CHAINS) for a in (joint.parameters, cold.parameters, cold.background)]
    values = jnp.concatenate([*values, cold.foreground[:, 2]])
    fits = jax.vmap(lake.log_likelihood)(split.batches[0].model, cold)
    across = joint.network.background[:, 0] * cold.background.mean(axis=1)
    network_values = statistics(split.network, joint.network)
    return jnp.concatenate(
        [network_values, joint_likelihood(split, joint), fits, values, values**2, across]
    )


def error_of(move, setup):
    split, start, proposals = setup
    problem = exactness.Problem(split, None, None, None, joint_statistics)
    return exactness.invariance_error(problem, start, lambda *a: move(*a, split, proposals), 1)


def swaps_alone(key, state, split, proposals):
    given = jax.tree.map(jnp.asarray, (split, proposals))
    with mock.patch.object(ladders, "_advance_lake", lambda key, model, rungs, _: rungs):
        return ladders.Position(*ladders.update_lakes(key, *given, *state.position, state.sweep))


def whole_sweep(key, state, split, proposals):
    return ladders.step(key, state, *jax.tree.map(jnp.asarray, (split, proposals)))[0].position


@pytest.mark.slow
@pytest.mark.parametrize("move", [swaps_alone, whole_sweep])
def test_the_network_and_every_ladder_stay_invariant(move, setup):
    assert error_of(move, setup) < LIMIT


@pytest.mark.slow
def test_the_check_catches_a_swap_that_forgets_the_network_s_prior(setup, monkeypatch):
    class Forgetful:
        background_log_prior = staticmethod(lambda model, region, factor: 0 * region.tau)

    monkeypatch.setattr(interim, "network", Forgetful)
    assert error_of(swaps_alone, setup) > LIMIT


@pytest.mark.slow
def test_the_check_catches_a_swap_that_forgets_that_fire_is_rare_on_one_side(setup):
    split, start, proposals = setup
    terms, sides = interim.rare_fire_terms, itertools.cycle((0, 1))
    with mock.patch.object(interim, "rare_fire_terms", lambda *a: next(sides) * terms(*a)):
        assert error_of(swaps_alone, (split, start, proposals)) > LIMIT


@pytest.mark.slow
def test_the_check_catches_followers_that_move_where_they_have_samples(setup):
    """One more lake is dragged along, in a way that the whitening cannot see."""
    split, start, proposals = setup
    tuned = proposals.lakes[0]
    whitening = tuned.transport.network
    move = whitening.move.copy()
    move[:, KNOTS] += move[:, 0]
    read = np.linalg.pinv(whitening.read @ move) @ whitening.read
    transport = tuned.transport._replace(network=whitening._replace(move=move, read=read))
    wrong = dataclasses.replace(proposals, lakes=(tuned._replace(transport=transport),))
    assert error_of(swaps_alone, (split, start, wrong)) > LIMIT


@pytest.mark.slow
def test_swaps_are_common_and_report_each_lake_s_likelihood(setup):
    split, start, proposals = setup
    swap = jax.jit(lambda state: swaps_alone(jax.random.key(0), state, split, proposals))
    joint = swap(init(start)).joint
    assert (joint.swapped.mean(axis=1) > 0.2).all()
    np.testing.assert_allclose(joint.log_likelihood, joint_likelihood(split, joint), atol=1e-9)


def test_the_interim_prior_is_the_dense_cavity_and_the_charts_are_inverse():
    model, rng = build(), np.random.default_rng(1)
    draws = draw_prior(model, rng, 9)._replace(tau=np.full(9, 0.5), decay=np.full(9, 0.25))
    information, score = rng.uniform(1, 3, 36), rng.normal(size=36)
    learnt = list(interim.learn_interims(model, draws, information, score))

    draw = exactness.lanes_of(draws, slice(1))
    factor = jax.jit(network.spatial_factor)(model, draw.decay)

    def log_prior(x):
        modes = x.reshape(4, KNOTS, 1)
        where = draw._replace(background=modes[:3], regional=modes[3])
        return network.background_log_prior(model, where, factor)[0]

    prior = -np.asarray(jax.jit(jax.hessian(log_prior))(np.zeros(4 * KNOTS)))
    design = np.pad(linalg.block_diag(*lake_designs(model)), ((0, 0), (0, KNOTS)))
    fitted = design[:, :-KNOTS] @ draws.background.mean(axis=-1).ravel()
    for j, (dense, transport) in enumerate(learnt):
        others, lake_j = model.sample_lake != j, slice(j * KNOTS, (j + 1) * KNOTS)
        covariance = linalg.inv(prior + design.T @ ((others * information)[:, None] * design))
        mean = covariance @ design.T @ (others * (information * fitted + score))
        np.testing.assert_allclose(dense.mean, model.mode_coefficients @ mean[lake_j], atol=1e-4)
        root = dense.root @ model.mode_coefficients
        np.testing.assert_allclose(
            root @ covariance[lake_j, lake_j] @ root.T, np.eye(KNOTS), atol=1e-4
        )
        identity = np.diag(transport.ladder.move.any(axis=0))
        for whitening in (transport.network, transport.ladder):
            np.testing.assert_allclose(whitening.read @ whitening.move, identity, atol=1e-8)


def test_a_held_parameter_gives_each_lake_its_own_likelihood():
    split = split_network(build(), make_lakes(), EDGES, NegativeBinomial)

    @jax.jit
    def fits(split, joint):
        held = given_parameters(split.network, split.likelihood, joint.parameters)
        normaliser = split.likelihood.log_normaliser(held.counts, held.likelihood.held).sum(axis=0)
        whole = network.network_log_likelihood(held, joint.network) + normaliser
        return whole, joint_likelihood(split, joint).sum(axis=0)

    whole, by_lake = fits(split, draw_joint(split, np.random.default_rng(0), 3))
    np.testing.assert_allclose(whole, by_lake)


def test_lakes_of_like_size_share_a_batch():
    assert by_size([(n, 101) for n in (400, 1500, 350, 420, 1400)]) == [[2, 0, 3], [4, 1]]
    assert by_size([(400, knots) for knots in (60, 400, 70, 80)]) == [[0, 2, 3], [1]]
