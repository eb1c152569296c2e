"""The network's Metropolis-within-Gibbs kernel.

All lakes' foregrounds are joined into one, so the single-lake moves update them together.
Hot replicas temper the foreground's prior as well as the likelihood, so their peaks stay as narrow
as the cold replica's.
"""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, cast
from jaxchar.model.components import Component, to_intensity
from jaxchar.model.network import NetworkModel, NetworkPosition
from jaxchar.sampling import (
    allowance,
    foreground,
    hamiltonian,
    network_background,
    network_exchange,
    starts,
    tempering,
)
from jaxchar.sampling.curvature import information, safe_exp
from jaxchar.sampling.driver import Sampler
from jaxchar.sampling.network_bias import Bias
from jaxchar.sampling.state import Info, State
from jaxchar.sampling.windows import ForegroundTarget

_LANES_PER_BLOCK = 32
# Replicas differ in their regional mean too, so they must lie closer than for one lake.
_MISMATCH, _LEAST_SD = 1.4, 15.0


class NetworkProposals(eqx.Module):
    foreground: foreground.ForegroundMoves
    metric: network_background.NetworkMetric
    ladder: tempering.Ladder
    adaptation_rate: Float[AnyArray, ""]
    bias: Bias


_background_intensity = jax.jit(network.background_intensity)
_local_log_prior = jax.jit(Component.local_log_prior)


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


def learn_proposals(
    rng: np.random.Generator,
    model: NetworkModel,
    draws: NetworkPosition,
    ladder: tempering.Ladder,
    adaptation_rate: float = 0.0,
) -> NetworkProposals:
    """Learn from `draws`, one in each lane. Runs outside any `jit`."""
    background = background_draws(model, np.asarray(draws.background)).astype(float)
    coefficients = np.asarray(draws.foreground, float)
    peaks = safe_exp(model.foreground.basis.design_matrix() @ coefficients)
    weights = information(background, peaks, np.asarray(model.counts.columns[1])).mean(axis=1)
    prior = np.asarray(_local_log_prior(model.foreground, coefficients))
    moves = foreground.learn(
        rng, model.counts, model.foreground, coefficients, background, ladder, prior
    )
    metric = network_background.learn(model, draws, weights)
    fit = allowance.fit_terms(model.counts, background + peaks)
    fit -= np.asarray(moves.allowance)[:, None] * allowance.visibility(background, peaks)
    lakes = np.arange(len(model.penalty))[:, None]
    heated = np.equal(lakes, model.sample_lake) @ fit + np.equal(lakes, model.knot_lake) @ prior
    bias = network_background.learn_bias(model, draws, metric, heated, ladder)
    return NetworkProposals(moves, metric, ladder, np.asarray(adaptation_rate), bias)


def step(
    key: PRNGKeyArray, state: State, model: NetworkModel, proposals: NetworkProposals
) -> tuple[State, Info]:
    """One sweep of every lane: foregrounds, backgrounds, φ, μ, τ_b, then replica exchange."""
    keys = jax.random.split(key, 6)
    position, metric, bias = state.position, proposals.metric, proposals.bias
    power = proposals.ladder.lane_power(len(state.step_size))
    background = network.background_intensity(model, position.background)
    allowed = proposals.foreground.allowance
    target = ForegroundTarget(
        model.counts, model.foreground, background, power, allowed, heats_prior=True
    )
    coefficients = foreground.update(keys[0], position.foreground, target, proposals.foreground)
    position = position._replace(foreground=coefficients)
    factor = network.spatial_factor(model, position.decay)
    position, acceptance = network_background.update_backgrounds(
        keys[1], position, factor, model, metric, bias, proposals.foreground, power, state.step_size
    )
    peaks = to_intensity(model.foreground.basis.evaluate(position.foreground))
    position, factor = network_background.update_decay(
        keys[2], position, factor, model, metric, bias, allowed, peaks, power
    )
    position = network_background.update_regional(keys[3], position, factor, model)
    position = network_background.update_tau(keys[4], position, model)
    partner = proposals.ladder.partners(len(power), state.sweep)
    position, fit, swapped = network_exchange.exchange(
        keys[5], position, factor, model, metric, bias, allowed, peaks, power, partner
    )
    step_size = hamiltonian.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(fit, acceptance, swapped)


def scattered_start(rng: np.random.Generator, model: NetworkModel, lanes: int) -> NetworkPosition:
    """Rough fits to the counts, with φ and τ_b scattered over their priors."""
    log_background, log_peaks = starts.scattered_levels(rng, model.counts, lanes, 0.6)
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
        starts.scattered_peaks(rng, model.foreground, log_peaks),
        regional,
        tau,
        decay,
    )


def sampler(replicas: int) -> Sampler:
    """The kernel as the driver runs it."""

    def tune(
        rng: np.random.Generator,
        model: NetworkModel,
        draws: NetworkPosition,
        sd: float,
        rate: float,
    ) -> NetworkProposals:
        one_lake = max(_MISMATCH * sd / np.sqrt(len(model.penalty)), _LEAST_SD)
        ladder = tempering.make_ladder(replicas, one_lake)
        return learn_proposals(rng, model, draws, ladder, rate)

    return Sampler(step, scattered_start, tune, replicas)
