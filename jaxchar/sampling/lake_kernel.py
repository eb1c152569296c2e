"""The single-lake kernel: a sweep is each of its moves in turn, and then replica exchange."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, pad_rows
from jaxchar.model.keys import shardable
from jaxchar.model.lake import Coefficients, LakeModel, LakePosition, Position, probability_of_fire
from jaxchar.sampling import starts
from jaxchar.sampling import tempering as correction
from jaxchar.sampling.moves import Move, hamiltonian, jumps, lines, parameters, stretches
from jaxchar.sampling.recipe import Recipe, in_float64
from jaxchar.sampling.runtime.rivals import Rivals
from jaxchar.sampling.state import Info, State
from jaxchar.sampling.tempering import Ladder, Target, exchange, tempered_log_prior

__all__ = ["Proposals", "learn_proposals", "scattered_start", "step"]


def moves(model: LakeModel) -> dict[str, Move]:
    of_splines: dict[str, Move] = {"lines": lines, "jumps": jumps, "hamiltonian": hamiltonian}
    return of_splines | {"parameters": parameters} if model.likelihood.names else of_splines


class Proposals(eqx.Module):
    """Everything that warm-up learns. Any proposals are exact; good ones are fast."""

    tuning: dict[str, Any]
    correction: Float[AnyArray, " sample"]
    ladder: Ladder
    adaptation_rate: Float[AnyArray, ""]
    bridge: stretches.Stretches | None = None


def start(key: PRNGKeyArray, model: LakeModel, lanes: int) -> Position:
    """A different rough fit to the counts in each lane."""
    keys = jax.random.split(key, 3)
    background, peaks = starts.scattered_levels(keys[0], model.counts, lanes, 0.3)
    if model.background_offset is not None:
        background -= model.background_offset[:, None]
    if model.foreground_offset is not None:
        peaks -= model.foreground_offset[:, None]
    position = Coefficients(
        starts.smooth(model.background, background),
        starts.scattered_peaks(keys[1], model.foreground, peaks),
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
    return Proposals(tuning, correction.tune(target, draws), ladder, adaptation_rate)


def tune_bridge(
    key: PRNGKeyArray, model: LakeModel, draws: Position, disputed: Float[AnyArray, " sample"]
) -> stretches.Stretches:
    cold = jnp.ones_like(draws.foreground[0])
    return stretches.tune(key, Target(model, cold, jnp.zeros_like(disputed)), draws, disputed)


def learn_bridge(rng: np.random.Generator, model: LakeModel, rivals: Rivals) -> stretches.Stretches:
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
    (fit, corrected), state = target.totals(point), state._replace(position=point.position)
    position, fit, swapped = exchange(exchange_key, state, fit, ladder, corrected)
    rate = acceptance["hamiltonian"]
    step_size = hamiltonian.adapt(state.step_size, rate, proposals.adaptation_rate)
    return State(position, step_size, state.sweep + 1), Info(fit, rate, swapped.astype(fit.dtype))


def watch(model: LakeModel, position: Position) -> tuple[Array, AnyArray]:
    return probability_of_fire(model, position), position.parameters


RECIPE = Recipe(start, tune, step, watch, tempered_prior=tempered_log_prior, bridged=bridged)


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
