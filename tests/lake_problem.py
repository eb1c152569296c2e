"""A lake whose posterior can be drawn exactly, for the kernel's tests and the GPU harness."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxchar import model as jm
from jaxchar.model.likelihoods import LIKELIHOODS
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.runtime.rivals import Rivals
from tests import exactness
from tests.exactness import SPLINE_LADDER

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 44))


def draw_prior(model, rng, lanes):
    splines = [
        exactness.draw_component(c, rng, lanes) for c in (model.background, model.foreground)
    ]
    if not (names := model.likelihood.names):
        return jm.Coefficients(*splines)
    return jm.LakePosition(*splines, rng.normal(size=(len(names), lanes)))


def statistics(model, position):
    values = jnp.concatenate([position.background, position.foreground[::2], position.parameters])
    densities = [
        jm.log_likelihood(model, position),
        model.background.log_prior(position.background),
        model.foreground.log_prior(position.foreground),
        model.foreground.intercept_log_prior(position.foreground),
        exactness.shortfall(model.counts, *jm.intensities(model, position)),
        exactness.rarity(model, *jm.intensities(model, position)),
    ]
    return jnp.concatenate([values, values**2, jnp.stack(densities)])


def draw_counts(key, model, position):
    mean = model.counts.exposure[:, None] * sum(jm.intensities(model, position))
    return model.likelihood.draw(key, mean, position.parameters)[:, 0]


def make_problem(likelihood):
    """The problem, exact draws at each rung of `SPLINE_LADDER`, and proposals for every move."""
    model = jm.LakeModel(
        exactness.sparse_counts([1, 6, 0, 2, 4, 1], len(TIMES)),
        jm.make_component(TIMES, 5, 30.0, level_sd=0.8, intercept_variance=1.0),
        jm.make_component(TIMES, 23, 1e5, level=-0.5, level_sd=2.0, intercept_variance=0.1),
        LIKELIHOODS[likelihood].for_samples(2 * np.gradient(TIMES)),
    )
    if likelihood == "negbin":  # So the moves are tested both with these terms and without.
        model = dataclasses.replace(model, fire_cost=exactness.sparse_costs(len(TIMES), [13, 33]))
        model = jm.with_offsets(model, 0.5 * np.sin(TIMES), np.cos(TIMES))
    problem = exactness.Problem(
        model,
        lambda rng, lanes: draw_prior(model, rng, lanes),
        jm.log_likelihood,
        draw_counts,
        statistics,
        lambda m, p: exactness.shortfall(m.counts, *jm.intensities(m, p)),
        lambda rng, lanes, power: draw_prior(exactness.at_power(model, power), rng, lanes),
        lambda m, p: exactness.rarity(m, *jm.intensities(m, p)),
    )
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        start = exactness.exact_draws(problem, rng, SPLINE_LADDER.power, 5000)
    proposals = lake_kernel.learn_proposals(rng, model, draw_prior(model, rng, 200), SPLINE_LADDER)
    cold = exactness.lanes_of(start, slice(0, 1500, 3))
    proposals = lake_kernel.bridged(rng, model, proposals, Rivals(cold, np.ones(len(TIMES))))
    return problem, start, exactness.with_correction(proposals, model.counts)
