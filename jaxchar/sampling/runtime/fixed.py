"""A run of fixed length and shape, as pure functions. The driver wraps the same chunks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxchar.model.arrays import AnyArray, shardable
from jaxchar.model.counts import folded
from jaxchar.sampling.state import Recipe, State, Step, init
from jaxchar.sampling.tempering import make_ladder

DRAWS_PER_CHUNK = 50
WARM_UP = (150, 300, 450)
ADAPTATION_RATE = 0.05
SLOTS = 25
SETTLED = DRAWS_PER_CHUNK // 4  # A round's first draws are still in transit.
SAMPLING_RENEWAL = 0.08


class Draws(NamedTuple):
    """Positions of the cold replicas; arrays end in [chain, draw]."""

    position: Any
    log_likelihood: Any


class Reservoir(NamedTuple):
    """Earlier positions of every lane, for tuning; arrays end in [slot, lane].

    A chain sticks in any mode that the proposals lack, so a chunk renews only some of the slots,
    and a mode once seen is not forgotten while it is out of sight.
    """

    position: Any
    power: Float[AnyArray, "slot lane"]

    def flat(self) -> tuple[Any, AnyArray]:
        size = self.power.size
        return jax.tree.map(lambda a: a.reshape(*a.shape[:-2], size), tuple(self))


class Chains(NamedTuple):
    state: State
    reservoir: Reservoir


class Chunk(NamedTuple):
    """The sweeps before each draw, and the chance that each of the reservoir's slots is renewed."""

    sweeps: Int[AnyArray, " draw"]
    renewal: Float[AnyArray, ""]


def spread_over_chunk(sweeps: int, renewal: float) -> Chunk:
    ends = np.ceil(np.linspace(0, sweeps, DRAWS_PER_CHUNK + 1)).astype("int32")
    return Chunk(np.diff(ends), np.asarray(renewal))


def warm_up_chunk(number: int, sweeps: int) -> Chunk:
    """The first replaces the starts, which are not draws."""
    return spread_over_chunk(sweeps, 0.6 if number else 1.0)


def begin(position: Any, power: AnyArray) -> Chains:
    def repeated(values: AnyArray) -> AnyArray:
        return values[..., None, :].repeat(SLOTS, axis=-2)

    return Chains(init(position), Reservoir(*jax.tree.map(repeated, (position, power))))


def run_chunk(
    step: Step, key: PRNGKeyArray, chains: Chains, model: Any, proposals: Any, chunk: Chunk
) -> tuple[Chains, Draws]:
    """The next draws. Keys come from the sweep's number, so one `key` serves a whole run."""
    sweep_key, renewal_key = jax.random.split(key)
    (state, reservoir), ladder = chains, proposals.ladder

    def sweep(_: Any, carry: tuple[State, Array]) -> tuple[State, Array]:
        state = carry[0]
        state, info = step(jax.random.fold_in(sweep_key, state.sweep), state, model, proposals)
        return state, info.log_likelihood

    def draw(carry: Any, sweeps: Any) -> tuple[Any, Draws]:
        carry = jax.lax.fori_loop(jnp.zeros_like(sweeps), sweeps, sweep, carry)
        return carry, Draws(carry[0].position, carry[1])

    first: Any = (state, state.step_size)
    (state, _), every_lane = jax.lax.scan(draw, first, chunk.sweeps)
    taken = np.linspace(SETTLED, DRAWS_PER_CHUNK - 1, SLOTS).round().astype("int32")
    recent = Reservoir(
        jax.tree.map(lambda a: jnp.moveaxis(a[taken], 0, -2), every_lane.position),
        jnp.broadcast_to(ladder.lane_power(len(state.step_size)), reservoir.power.shape),
    )
    chance = jax.random.uniform(
        jax.random.fold_in(renewal_key, state.sweep), (SLOTS, 1), state.step_size.dtype
    )
    reservoir = jax.tree.map(
        lambda new, old: jnp.where(jnp.broadcast_to(chance < chunk.renewal, new.shape), new, old),
        recent,
        reservoir,
    )
    cold = jax.tree.map(lambda a: jnp.moveaxis(a[..., :: ladder.replicas], 0, -1), every_lane)
    return Chains(state, reservoir), cold


def tempered_sd(
    prior: Callable[[Any, Any], Any] | None, model: Any, draws: Draws
) -> Float[AnyArray, ""]:
    """Of what takes the power, within a chain, in a round of warm-up. It spaces the ladder."""
    tempered = draws.log_likelihood + (prior(model, draws.position) if prior else 0)
    xp = jnp if isinstance(tempered, Array) else np
    return xp.asarray(xp.median(tempered[:, SETTLED:].std(axis=1)))


def run(
    key: PRNGKeyArray,
    recipe: Recipe,
    model: Any,
    chains: int,
    replicas: int,
    warm_up: Sequence[int],
    chunks: int,
    thinning: int,
) -> tuple[Chains, Any, Draws]:
    """Start; tune before each round of `warm_up` and once after; then draw `chunks` chunks.

    It is one scan, so the kernel and the tuning are each compiled once. With the draws come the
    chains and the proposals, from which to go on.
    """
    start_key, tune_key, chunk_key = jax.random.split(shardable(key), 3)
    model = folded(model)
    position = recipe.start(start_key, model, chains * replicas)
    zero = jnp.zeros((), jax.tree.leaves(position)[0].dtype)
    first = begin(position, make_ladder(replicas, zero).lane_power(chains * replicas))
    plan = [warm_up_chunk(number, sweeps) for number, sweeps in enumerate(warm_up)]
    plan += [spread_over_chunk(thinning * DRAWS_PER_CHUNK, 0.0)] * chunks

    def tune(number: Array, current: Chains, sd: Array) -> Any:
        is_warm = number == len(warm_up)
        ladder = make_ladder(replicas, jnp.where(is_warm, sd, 0))
        rate = jnp.where(is_warm, zero, ADAPTATION_RATE)
        key = jax.random.fold_in(tune_key, number)
        return recipe.tune(key, model, *current.reservoir.flat(), ladder, rate)

    def advance(carry: tuple[Chains, Any, Array], inputs: tuple[Array, Chunk]) -> tuple[Any, Draws]:
        (current, proposals, sd), (number, chunk) = carry, inputs
        proposals = jax.lax.cond(
            number <= len(warm_up), lambda: tune(number, current, sd), lambda: proposals
        )
        current, draws = run_chunk(recipe.step, chunk_key, current, model, proposals, chunk)
        return (current, proposals, tempered_sd(recipe.tempered_prior, model, draws)), draws

    numbers = jnp.arange(len(plan), dtype="int32")
    unset = jax.tree.map(jnp.zeros_like, jax.eval_shape(tune, numbers[0], first, zero))
    stacked = Chunk(
        np.stack([c.sweeps for c in plan]), jnp.array([c.renewal for c in plan], zero.dtype)
    )
    (last, proposals, _), draws = jax.lax.scan(advance, (first, unset, zero), (numbers, stacked))
    kept = jax.tree.map(lambda a: jnp.concatenate(list(a[len(warm_up) :]), axis=-1), draws)
    return last, proposals, kept
