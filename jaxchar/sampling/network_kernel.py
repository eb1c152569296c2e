"""A kernel of the network's state alone, for those who write their own loop.

All lakes' foregrounds are joined into one, so the single-lake moves update them together. Its
replicas are whole networks, which seldom exchange if there are many lakes: fits use `ladders`.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model import network
from jaxchar.model.arrays import AnyArray, cast, shardable
from jaxchar.model.network import NetworkModel, NetworkPosition
from jaxchar.sampling import lake_kernel
from jaxchar.sampling.moves import hamiltonian, jumps, lines
from jaxchar.sampling.network import background
from jaxchar.sampling.network.target import (
    NetworkMetric,
    NetworkTarget,
    lake_designs,
    lake_precisions,
    learn_metric,
)
from jaxchar.sampling.runtime import programs
from jaxchar.sampling.state import Info, State, in_float64
from jaxchar.sampling.tempering import Ladder, exchange, tune_correction

_LANES_PER_BLOCK = 32


class NetworkProposals(eqx.Module):
    lines: lines.Directions
    jumps: jumps.Mixtures
    mass: hamiltonian.DiagonalMass
    correction: Float[AnyArray, " sample"]
    metric: NetworkMetric
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]


_background_intensity = programs.jit(network.background_intensity)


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
) -> tuple[tuple[Any, Any, Any, Array], Array]:
    """Also each count's information about the background."""
    target = NetworkTarget(model, power, jnp.zeros_like(model.counts.exposure))
    keys = jax.random.split(key)
    tuned = (
        lines.tune(keys[0], target, draws),
        jumps.tune(keys[1], target, draws),
        hamiltonian.foreground_mass(target, draws),
        tune_correction(target, draws),
    )
    return tuned, target.information(draws)[0].mean(axis=1)


def learn_proposals(
    rng: np.random.Generator,
    model: NetworkModel,
    draws: NetworkPosition,
    ladder: Ladder,
    adaptation_rate: float = 0.0,
) -> NetworkProposals:
    """Learn from `draws`, one in each lane. Runs outside any `jit`."""
    power = np.resize(ladder.power, len(draws.tau))
    tuned, information = in_float64(_tune_foreground, rng, model, draws, power)
    directions, mixtures, mass, correction = tuned
    metric, rate = learn_metric(model, draws, information), np.asarray(adaptation_rate)
    return NetworkProposals(directions, mixtures, mass, correction, metric, ladder, rate)


def step(
    key: PRNGKeyArray, state: State, model: NetworkModel, proposals: NetworkProposals
) -> tuple[State, Info]:
    """One sweep of every lane: foregrounds, backgrounds, φ, μ, τ_b, then replica exchange."""
    keys, ladder = jax.random.split(shardable(key), 4), proposals.ladder
    target = NetworkTarget(model, ladder.lane_power(len(state.step_size)), proposals.correction)
    point = target.at(state.position)
    point, _ = lines.step(keys[0], point, target, proposals.lines, state.step_size)
    point, _ = jumps.step(keys[1], point, target, proposals.jumps, state.step_size)
    position, acceptance = background.step(
        keys[2], point.position, target, proposals.metric, proposals.mass, state.step_size
    )
    fit, corrected = target.totals(target.at(position))
    state = state._replace(position=position)
    position, fit, swapped = exchange(keys[3], state, fit, ladder, corrected)
    step_size = hamiltonian.adapt(state.step_size, acceptance, proposals.adaptation_rate)
    info = Info(fit, acceptance, swapped.astype(fit.dtype))
    return State(position, step_size, state.sweep + 1), info


def scattered_start(rng: np.random.Generator, model: NetworkModel, lanes: int) -> NetworkPosition:
    """Rough fits to the counts, with φ and τ_b scattered over their priors."""
    log_background, log_peaks = in_float64(
        lake_kernel.scattered_levels, rng, model.counts, int(lanes), 0.6
    )
    level = np.median(log_background, axis=0)
    priors = lake_precisions(model, np.asarray(model.penalty) ** -0.5, 1.0)
    lakes = []
    for j, design in enumerate(lake_designs(model)):
        noise = np.sqrt(priors[j])[:, None] * rng.normal(size=(design.shape[1], lanes))
        pull = design.T @ (log_background[model.sample_lake == j] - level) + noise
        lakes.append(np.linalg.solve(design.T @ design + np.diag(priors[j]), pull))
    regional = np.zeros_like(lakes[0])
    regional[0] = level
    tau, decay = (
        np.exp(np.log(low) + np.log(high / low) * rng.uniform(0.25, 0.75, lanes))
        for low, high in (model.tau_bounds, model.decay_bounds)
    )
    return NetworkPosition(
        np.stack(lakes) + regional,
        in_float64(lake_kernel.scattered_peaks, rng, model.foreground, log_peaks),
        regional,
        tau,
        decay,
    )
