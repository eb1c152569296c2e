"""The network's Metropolis-within-Gibbs kernel.

All lakes' foregrounds are joined into one, so the single-lake moves update them together.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, cast, sum_rows
from jaxchar.model.network import NetworkModel, NetworkPosition
from jaxchar.sampling.kernels import starts
from jaxchar.sampling.kernels.network import background as network_background
from jaxchar.sampling.kernels.network import exchange as network_exchange
from jaxchar.sampling.kernels.network.bias import Bias
from jaxchar.sampling.kernels.network.target import NetworkTarget
from jaxchar.sampling.kernels.recipe import Recipe, in_float64
from jaxchar.sampling.moves import hamiltonian, jumps, leapfrog, lines
from jaxchar.sampling.state import Info, State
from jaxchar.sampling.tempering import correction
from jaxchar.sampling.tempering.ladder import Ladder, make_ladder

_LANES_PER_BLOCK = 32
# Replicas differ in their regional mean too, so they must lie closer than for one lake.
_MISMATCH, _LEAST_SD = 1.4, 15.0


class NetworkProposals(eqx.Module):
    lines: lines.Directions
    jumps: jumps.Mixtures
    mass: hamiltonian.DiagonalMass
    correction: Float[AnyArray, " sample"]
    metric: network_background.NetworkMetric
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]
    bias: Bias


_background_intensity = jax.jit(network.background_intensity)


def background_draws(
    model: NetworkModel, modes: Float[np.ndarray, "lake mode *draws"]
) -> Float[np.ndarray, "sample *draws"]:
    """λ_b for any number of draws, in blocks that share one compiled shape."""
    model, lanes = cast((model, modes.reshape(*modes.shape[:2], -1)), np.float32)
    count = lanes.shape[-1]
    result = np.empty((len(model.sample_lake), count), np.float32)
    for start in range(0, count, _LANES_PER_BLOCK):
        block = np.arange(start, start + _LANES_PER_BLOCK) % count
        result[:, block] = _background_intensity(model, lanes[..., block])
    return result.reshape(-1, *modes.shape[2:])


def _tune_foreground(
    key: PRNGKeyArray, model: NetworkModel, draws: NetworkPosition, power: Array
) -> tuple[tuple[Any, ...], Array, Array]:
    """Also each count's information about the background, and each lake's heated log density."""
    target = NetworkTarget(model, power, jnp.zeros_like(model.counts.exposure))
    target = NetworkTarget(model, power, correction.tune(target, draws))
    curves, lakes = (target.background(draws), target.foreground(draws)), len(model.penalty)
    fit = model.counts.log_likelihood_terms(sum(curves)) - target.correction_terms(*curves)
    prior = model.foreground.local_log_prior(draws.foreground)
    keys = jax.random.split(key)
    tuned = (
        lines.tune(keys[0], target, draws),
        jumps.tune(keys[1], target, draws),
        hamiltonian.foreground_mass(target, draws),
        target.correction,
    )
    heated = sum_rows(fit, model.sample_lake, lakes) + sum_rows(prior, model.knot_lake, lakes)
    return tuned, target.information(draws)[0].mean(axis=1), heated


def learn_proposals(
    rng: np.random.Generator,
    model: NetworkModel,
    draws: NetworkPosition,
    ladder: Ladder,
    adaptation_rate: float = 0.0,
) -> NetworkProposals:
    """Learn from `draws`, one in each lane. Runs outside any `jit`."""
    power = np.resize(ladder.power, len(draws.tau))
    tuned, weights, heated = in_float64(_tune_foreground, rng, model, draws, power)
    metric = network_background.learn(model, draws, weights)
    bias = network_background.learn_bias(model, draws, metric, heated, ladder)
    return NetworkProposals(*tuned, metric, ladder, np.asarray(adaptation_rate), bias)


def step(
    key: PRNGKeyArray, state: State, model: NetworkModel, proposals: NetworkProposals
) -> tuple[State, Info]:
    """One sweep of every lane: foregrounds, backgrounds, φ, μ, τ_b, then replica exchange."""
    keys, metric, bias = jax.random.split(key, 7), proposals.metric, proposals.bias
    power = proposals.ladder.lane_power(len(state.step_size))
    target = NetworkTarget(model, power, proposals.correction)
    position, _ = lines.step(keys[0], state, target, proposals.lines)
    position, _ = jumps.step(keys[6], state._replace(position=position), target, proposals.jumps)
    factor = network.spatial_factor(model, position.decay)
    position, acceptance = network_background.update_backgrounds(
        keys[1], position, factor, target, metric, bias, proposals.mass, state.step_size
    )
    position, factor = network_background.update_decay(
        keys[2], position, factor, target, metric, bias
    )
    position = network_background.update_regional(keys[3], position, factor, model)
    position = network_background.update_tau(keys[4], position, model)
    partner = proposals.ladder.partners(len(power), state.sweep)
    position, fit, swapped = network_exchange.exchange(
        keys[5], position, factor, target, metric, bias, partner
    )
    step_size = leapfrog.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(fit, acceptance, swapped)


def scattered_start(rng: np.random.Generator, model: NetworkModel, lanes: int) -> NetworkPosition:
    """Rough fits to the counts, with φ and τ_b scattered over their priors."""
    log_background, log_peaks = in_float64(
        starts.scattered_levels, rng, model.counts, int(lanes), 0.6
    )
    level = np.median(log_background, axis=0)
    priors = network_background.lake_precisions(model, np.asarray(model.penalty) ** -0.5, 1.0)
    background = []
    for j, design in enumerate(network_background.lake_designs(model)):
        noise = np.sqrt(priors[j])[:, None] * rng.normal(size=(design.shape[1], lanes))
        pull = design.T @ (log_background[model.sample_lake == j] - level) + noise
        background.append(np.linalg.solve(design.T @ design + np.diag(priors[j]), pull))
    regional = np.zeros_like(background[0])
    regional[0] = level
    tau, decay = (
        np.exp(np.log(low) + np.log(high / low) * rng.uniform(0.25, 0.75, lanes))
        for low, high in (model.tau_bounds, model.decay_bounds)
    )
    return NetworkPosition(
        np.stack(background) + regional,
        in_float64(starts.scattered_peaks, rng, model.foreground, log_peaks),
        regional,
        tau,
        decay,
    )


def _tune(
    rng: np.random.Generator,
    model: NetworkModel,
    draws: NetworkPosition,
    power: Any,
    ladder: Ladder,
    rate: Any,
) -> NetworkProposals:
    return learn_proposals(rng, model, draws, ladder, rate)


def _ladder(model: NetworkModel, replicas: int, sd: float) -> Ladder:
    return make_ladder(replicas, max(_MISMATCH * sd / np.sqrt(len(model.penalty)), _LEAST_SD))


RECIPE = Recipe(scattered_start, _tune, step, ladder=_ladder, is_traceable=False)
