"""The single-lake kernel: its scattered starts, its tuning, and a sweep of its moves."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, pad_rows, shardable
from jaxchar.model.components import Component
from jaxchar.model.counts import Counts
from jaxchar.model.lake import Coefficients, LakeModel, LakePosition, Position, log_likelihood
from jaxchar.sampling import precision
from jaxchar.sampling.chunks import MEMORIES
from jaxchar.sampling.moves import Move, hamiltonian, jumps, lines, parameters, stretches
from jaxchar.sampling.runtime.rivals import Rivals
from jaxchar.sampling.state import Info, Recipe, State, in_float64
from jaxchar.sampling.tempering import (
    Curve,
    Ladder,
    Target,
    exchange,
    make_ladder,
    tempered_log_prior,
    tune_correction,
)

__all__ = ["Proposals", "learn_proposals", "scattered_start", "step"]

_MEDIAN_WINDOW = 45
_MOST_SHARPENING = 30.0
_RIDGE = 0.01


def moves(model: LakeModel) -> dict[str, Move]:
    """Unless the counts pin the peaks, a longer trajectory does all that the lines would."""
    of_splines: dict[str, Move] = {"jumps": jumps, "hamiltonian": hamiltonian}
    if model.likelihood.pins_peaks:
        of_splines = {"lines": lines} | of_splines
    return of_splines | {"parameters": parameters} if model.likelihood.names else of_splines


class Proposals(eqx.Module):
    """Everything that warm-up learns. Any proposals are exact; good ones are fast."""

    tuning: dict[str, Any]
    correction: Float[AnyArray, " sample"]
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]
    bridge: stretches.Bridge | None = None


def smooth(component: Component, values: Curve) -> Float[Array, "knot lane"]:
    """Coefficients of a penalised fit to log intensities."""
    bands = precision.posterior_bands(component, jnp.ones_like(values[:, :1])).at[0].add(_RIDGE)
    centre = values.mean(axis=0, keepdims=True)
    fitted = precision.solve(bands, component.basis.sum_by_knot(values - centre))
    return jnp.where(component.in_use[:, None], fitted + centre, 0)


def scattered_peaks(
    key: PRNGKeyArray, component: Component, log_peaks: Curve
) -> Float[Array, "knot lane"]:
    """Coefficients of a fit to `log_peaks`, with troughs deepened by each lane's own factor.

    Modes with narrow peaks can hold most of the posterior, yet be almost never reached from broad
    ones, even through hot replicas. Chains that all started broad would agree, and be wrong.
    """
    fitted, in_use = smooth(component, log_peaks), component.in_use[:, None]
    padded = jnp.pad(jnp.where(in_use, fitted, fitted.min()), ((1, 1), (0, 0)), mode="edge")
    crests = jnp.maximum(jnp.maximum(padded[:-2], padded[2:]), padded[1:-1])
    factor = _MOST_SHARPENING ** jax.random.uniform(key, (1, fitted.shape[1]), fitted.dtype)
    return jnp.where(in_use, crests + factor * (fitted - crests), 0)


def scattered_levels(
    key: PRNGKeyArray, counts: Counts, lanes: int, least_share: float
) -> tuple[Curve, Curve]:
    """Log intensities; each lane's background is `least_share` to all of the running median."""
    share_key, noise_key = jax.random.split(key)
    rate = jnp.where(counts.observed, (counts.count + 0.5) / counts.exposure, jnp.nan)
    near = np.add.outer(np.arange(len(rate)), np.arange(_MEDIAN_WINDOW)).astype("int32")
    median = jnp.nanmedian(jnp.pad(rate, _MEDIAN_WINDOW // 2, constant_values=jnp.nan)[near], 1)
    median = jnp.where(jnp.isnan(median), jnp.nanmean(median), median)
    rate = jnp.where(counts.observed, rate, median)
    share = jax.random.uniform(share_key, (1, lanes), rate.dtype, least_share, 1.0)
    background = median[:, None] * share
    excess = jnp.maximum(rate[:, None] - background, 0.05 * background)
    noise = 0.5 * jax.random.normal(noise_key, excess.shape, excess.dtype)
    return jnp.log(background), jnp.log(excess) + noise


def start(key: PRNGKeyArray, model: LakeModel, lanes: int) -> Position:
    """Scattered positions, from a running median of the counts and the excess over it."""
    keys = jax.random.split(key, 3)
    background, peaks = scattered_levels(keys[0], model.counts, lanes, 0.3)
    if model.background_offset is not None:
        background -= model.background_offset[:, None]
    if model.foreground_offset is not None:
        peaks -= model.foreground_offset[:, None]
    position = Coefficients(
        smooth(model.background, background),
        scattered_peaks(keys[1], model.foreground, peaks),
    )
    if not (names := model.likelihood.names):
        return position
    return LakePosition(*position, jax.random.normal(keys[2], (len(names), lanes), peaks.dtype))


def tune(
    key: PRNGKeyArray,
    model: LakeModel,
    draws: Position,
    power: Float[AnyArray, " draw"],
    ladder: Ladder,
    adaptation_rate: Float[AnyArray, ""],
) -> Proposals:
    target = Target(model, power, jnp.zeros_like(model.counts.exposure))
    tuning = {
        name: move.tune(jax.random.fold_in(key, number), target, draws)
        for number, (name, move) in enumerate(moves(model).items())
    }
    return Proposals(tuning, tune_correction(target, draws), ladder, adaptation_rate)


def tune_with_ladder(
    key: PRNGKeyArray,
    model: LakeModel,
    draws: Position,
    power: Float[AnyArray, " draw"],
    ladder: Ladder,
    adaptation_rate: Float[AnyArray, ""],
) -> Proposals:
    """From a flat reservoir. The ladder is at its widest until warm-up ends.

    It is then spaced by how much what is tempered varies within a chain.
    """
    tempered = log_likelihood(model, draws) + tempered_log_prior(model, draws)
    sd = tempered[:: ladder.replicas].reshape(MEMORIES, -1).std(axis=0).mean()
    spaced = make_ladder(ladder.replicas, jnp.where(adaptation_rate > 0, 0, sd))
    return tune(key, model, draws, power, spaced, adaptation_rate)


def tune_bridge(
    key: PRNGKeyArray, model: LakeModel, draws: Position, disputed: Float[AnyArray, " sample"]
) -> stretches.Bridge:
    cold = jnp.ones_like(draws.foreground[0])
    return stretches.tune(key, Target(model, cold, jnp.zeros_like(disputed)), draws, disputed)


def learn_bridge(rng: np.random.Generator, model: LakeModel, rivals: Rivals) -> stretches.Bridge:
    disputed = pad_rows(rivals.disputed, len(model.counts.count))
    return in_float64(tune_bridge, rng, model, rivals.position, disputed)


def bridged(
    rng: np.random.Generator, model: LakeModel, proposals: Proposals, rivals: Rivals
) -> Proposals:
    return dataclasses.replace(proposals, bridge=learn_bridge(rng, model, rivals))


def step(
    key: PRNGKeyArray, state: State, model: LakeModel, proposals: Proposals
) -> tuple[State, Info]:
    """One sweep of every lane."""
    ladder, acceptance = proposals.ladder, {}
    target = Target(model, ladder.lane_power(len(state.step_size)), proposals.correction)
    *keys, exchange_key = jax.random.split(shardable(key), len(moves(model)) + 1)
    point = target.at(state.position)
    for move_key, (name, move) in zip(keys, moves(model).items(), strict=True):
        tuning = proposals.tuning[name]
        point, acceptance[name] = move.step(move_key, point, target, tuning, state.step_size)
    if proposals.bridge is not None:
        exchange_key, bridge_key = jax.random.split(exchange_key)
        point, _ = stretches.step(bridge_key, point, target, proposals.bridge, state.step_size)
    fit, corrected = target.totals(point)
    state = state._replace(position=point.position)
    position, fit, swapped = exchange(exchange_key, state, fit, ladder, corrected)
    rate = acceptance["hamiltonian"]
    step_size = hamiltonian.adapt(state.step_size, rate, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(fit, rate, swapped.astype(fit.dtype))


RECIPE = Recipe(start, tune_with_ladder, step, bridged=bridged)


def scattered_start(rng: np.random.Generator, model: LakeModel, lanes: int) -> Position:
    """A different rough fit to the counts in each lane."""
    return in_float64(start, rng, model, int(lanes))


def learn_proposals(
    rng: np.random.Generator,
    model: LakeModel,
    draws: Position,
    ladder: Ladder,
    adaptation_rate: float = 0.0,
) -> Proposals:
    """Learn from `draws`, one in each lane, outside any `jit`.

    With a positive `adaptation_rate` the step size goes on adapting, which suits warm-up only.
    """
    power = np.resize(ladder.power, draws.foreground.shape[-1])
    return in_float64(tune, rng, model, draws, power, ladder, np.asarray(1.0 * adaptation_rate))
