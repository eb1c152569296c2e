"""Groups of chains, and the chunk of sweeps by which they advance.

Every array of a group ends in its lanes. Groups are stacked on a first axis.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from jaxchar.backend import namespace
from jaxchar.model.arrays import AnyArray, Tree
from jaxchar.sampling.state import Recipe, State, init, select

SWEEPS = 50  # In every chunk, so that a GPU never waits to learn the length of a loop.
MEMORIES = 25
_LANES_PER_GROUP = 16
_GROUPS_FOR_TUNING = 2
_RENEWED_IN_A_ROUND = 0.6


class Draws(NamedTuple):
    """Positions of the cold replicas; arrays end in [chain, draw]."""

    position: Any
    log_likelihood: Any


class Reservoir(NamedTuple):
    """Earlier positions of every lane, for tuning; arrays end in [memory, lane].

    A chain sticks in any mode that the proposals lack, so a round renews only some of the
    memories, and a mode once seen is not forgotten while it is out of sight.
    """

    position: Any
    power: Any


class Chains(NamedTuple):
    """`training` is the reservoir as it was when the current proposals were learnt."""

    state: State
    reservoir: Reservoir
    training: Reservoir


def begin(position: Any, power: AnyArray) -> Chains:
    def repeated(values: AnyArray) -> AnyArray:
        return values[..., None, :].repeat(MEMORIES, axis=-2)

    reservoir = Reservoir(*jax.tree.map(repeated, (position, power)))
    return Chains(init(position), reservoir, reservoir)


def count_groups(chains: int, replicas: int, least: int) -> int:
    """Of equal size, each with as many whole chains as vectorise well."""
    most = max(1, min(chains // least, _LANES_PER_GROUP // replicas))
    return chains // next(each for each in range(most, 0, -1) if chains % each == 0)


def in_groups(tree: Tree, lanes: Int[np.ndarray, "group lane"]) -> Tree:
    """These lanes of each array. What has no lanes goes to every group."""

    def dealt(values: AnyArray) -> AnyArray:
        if not values.ndim:
            return values[None].repeat(len(lanes))
        return namespace(values).moveaxis(values[..., lanes], -2, 0)

    return jax.tree.map(dealt, tree)


def all_lanes(groups: Tree) -> Tree:
    def joined(values: AnyArray) -> AnyArray:
        if values.ndim == 1:
            return values[0, ...]
        moved = namespace(values).moveaxis(values, 0, -2)
        return moved.reshape(*moved.shape[:-2], math.prod(moved.shape[-2:]))

    return jax.tree.map(joined, groups)


def by_lane(draws: Draws, every: int = 1) -> Draws:
    """From each group's chunk to arrays that end in [lane, sweep]."""
    kept = all_lanes(jax.tree.map(lambda a: a[..., ::every], draws))
    return jax.tree.map(lambda a: namespace(a).moveaxis(a, 0, -1), kept)


def for_tuning(groups: Reservoir) -> Reservoir:
    """Flat, and from whole groups in turn, so that more chains do not slow the tuning."""
    number = len(groups.power)
    taken, memory = min(number, _GROUPS_FOR_TUNING), np.arange(MEMORIES)[None]

    def flat(values: AnyArray) -> AnyArray:
        if number > taken:
            in_turn = (taken * memory + np.arange(taken)[:, None]) % number
            values = namespace(values).moveaxis(values[in_turn, ..., memory, :], 1, -2)
        values = all_lanes(values)
        return values.reshape(*values.shape[:-2], math.prod(values.shape[-2:]))

    return jax.tree.map(flat, groups)


def chunks_in(sweeps: int) -> int:
    return max(1, -(-sweeps // SWEEPS))


def in_transit(chunks: int) -> int:
    """How many of a round's first chunks have not yet settled: about a quarter."""
    return (chunks + 2) // 4


def renewals(chunks: int, number: int, is_fresh: bool) -> Bool[np.ndarray, "chunk memory"]:
    """For the `number`th round of warm-up. With a fresh start or target, it renews them all."""
    rng = np.random.default_rng(number)
    when = rng.integers(in_transit(chunks), chunks, MEMORIES)
    is_renewed = is_fresh | (rng.random(MEMORIES) < _RENEWED_IN_A_ROUND)
    return is_renewed & (np.arange(chunks)[:, None] == when)


def run_chunk(
    recipe: Recipe,
    key: PRNGKeyArray,
    group: Int[AnyArray, ""],
    chains: Chains,
    model: Any,
    proposals: Any,
    renewed: Bool[AnyArray, " memory"],
    ends_round: Bool[AnyArray, ""],
) -> tuple[Chains, Draws]:
    """One group's next sweeps. The draws are of every lane, and start with the sweep's axis."""

    def sweep(state: State, number: Any) -> tuple[State, Any]:
        state, info = recipe.step(jax.random.fold_in(key, number), state, model, proposals)
        return state, (state.position, info.log_likelihood)

    numbers = SWEEPS * group + jnp.arange(SWEEPS, dtype="int32")
    state, (position, log_likelihood) = jax.lax.scan(sweep, chains.state, numbers)
    step = SWEEPS // MEMORIES
    recent = Reservoir(
        jax.tree.map(lambda a: jnp.moveaxis(a[step - 1 :: step], 0, -2), position),
        jnp.broadcast_to(
            proposals.ladder.lane_power(len(state.step_size)), chains.reservoir.power.shape
        ),
    )
    reservoir = select(renewed[:, None], recent, chains.reservoir)
    training = select(ends_round, reservoir, chains.training)
    return Chains(state, reservoir, training), Draws(recipe.kept(position), log_likelihood)
