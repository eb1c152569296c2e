"""The one fit: start, warm up, search the penalties, and sample at the winner.

Its four stages are written once, for any `Place`. `run` strings them together under a caller's
`jit`. `runtime.slots` runs each under `vmap` for a batch, and `runtime.alone` for one model.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxchar.backend import namespace
from jaxchar.model.arrays import AnyArray, shardable
from jaxchar.model.counts import folded
from jaxchar.model.lake import LakeModel, with_penalties
from jaxchar.sampling import chunks
from jaxchar.sampling.chunks import MEMORIES, SWEEPS, Chains, Draws, Reservoir
from jaxchar.sampling.search import UNCHOSEN, Scores, Search, is_settled, score_cells
from jaxchar.sampling.state import Recipe
from jaxchar.sampling.tempering import Ladder, make_ladder

WARM_UP = (150, 300, 450)
ADAPTATION_RATE = 0.05
ROUNDS_BEFORE_SEARCH = 2
CHAINS_IN_A_CELL = 4
# Which of the draws so far, and of a new chunk's, a cell keeps. After one chunk it has the last
# half, twice over; after three, every other sweep of the last two.
_CELL_DRAWS = np.array(
    [
        SWEEPS + SWEEPS // 2 + np.arange(SWEEPS) // 2,
        *[np.r_[SWEEPS // 2 : SWEEPS, SWEEPS + 1 : 2 * SWEEPS : 2]] * 2,
    ],
    "int32",
)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Layout:
    """All that fixes a fit's compiled code, but for the model's size. `generator` is JAX's name."""

    recipe: Recipe
    chains: int
    replicas: int
    groups: int
    generator: str

    @property
    def lanes(self) -> Int[np.ndarray, "group lane"]:
        return np.arange(self.chains * self.replicas, dtype="int32").reshape(self.groups, -1)

    def key(self, data: AnyArray) -> PRNGKeyArray:
        return jax.random.wrap_key_data(jnp.asarray(data), impl=self.generator)

    def for_recipe(self, data: AnyArray) -> Any:
        return self.key(data) if self.recipe.is_traceable else np.random.default_rng(data)


class Problem(NamedTuple):
    """With no `search`, the model keeps its own penalties."""

    layout: Layout
    model: Any
    search: Search | None = None

    def model_at(self, cell: Any) -> Any:
        return self.model if self.search is None else self.search.model_at(self.model, cell)


class Order(NamedTuple):
    """All that a stage is told. `key` is a key's data, and `cell` the search's winner.

    A tuning takes the `adaptation_rate`, which is zero once warm-up is over. A chunk takes the
    memories to be `renewed`, and whether it `ends_round`.
    """

    key: Any
    cell: Any
    adaptation_rate: Any
    renewed: Any
    ends_round: Any


class Tuned(NamedTuple):
    """What a round's chunks share; and for each group, its number and its lanes' penalties."""

    model: Any
    proposals: Any
    groups: Any


class Searched(NamedTuple):
    """`position` ends in [cell, chain, draw]."""

    scores: Scores
    position: Any
    sweeps: Any


@runtime_checkable
class Place(Protocol):
    """Where the stages' work is done. What `place` gives is for `each` and `fetch` alone."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any: ...

    def share(self, tree: Any) -> Any: ...

    def place(self, groups: Any) -> Any: ...

    def fetch(self, placed: Any) -> Any: ...

    def each(self, function: Callable[..., Any], states: Any, groups: Any, shared: Any) -> Any: ...

    def while_loop(self, goes_on: Callable[[Any], Any], body: Callable, state: Any) -> Any: ...


class Traced:
    """Within a `jit`, where the groups are one `vmap`."""

    while_loop = staticmethod(jax.lax.while_loop)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)

    def share(self, tree: Any) -> Any:
        return jax.tree.map(jnp.asarray, tree)

    place = fetch = share

    def each(self, function: Callable[..., Any], states: Any, groups: Any, shared: Any) -> Any:
        return jax.vmap(function, (0, 0, None))(states, groups, shared)


def first_chains(layout: Layout, model: Any, key: AnyArray) -> Chains:
    position = layout.recipe.start(layout.for_recipe(key), model, layout.lanes.size)
    dtype = jax.tree.leaves(position)[0].dtype
    power = np.tile(make_ladder(layout.replicas).power, layout.chains).astype(dtype)
    return chunks.in_groups(chunks.begin(position, power), layout.lanes)


def learnt(layout: Layout, model: Any, training: Reservoir, order: Order) -> Any:
    rate, key = order.adaptation_rate, layout.for_recipe(order.key)
    ladder = make_ladder(layout.replicas, 0 * rate)
    return layout.recipe.tune(key, model, *chunks.for_tuning(training), ladder, rate)


def group_chunk(chains: Chains, group: Any, shared: Any) -> tuple[Chains, Draws]:
    (number, penalties), (layout, model, proposals, order) = group, shared
    if penalties is not None:
        model = with_penalties(model, *penalties)
    given = (chains, model, proposals, order.renewed, order.ends_round)
    return chunks.run_chunk(layout.recipe, layout.key(order.key), number, *given)


def own_penalties(layout: Layout, model: Any) -> Any:
    """For each group. They go by lane so that the search's cells can run the same code."""
    numbers = np.arange(layout.groups, dtype="int32")
    if not isinstance(model, LakeModel):
        return numbers, None
    both = (model.background.penalty, model.foreground.penalty)
    return numbers, tuple(namespace(one).broadcast_to(one, layout.lanes.shape) for one in both)


def start(on: Place, problem: Problem, order: Order) -> Any:
    """Scattered chains."""
    return on.place(on.call(first_chains, problem.layout, problem.model_at(order.cell), order.key))


def tune(on: Place, problem: Problem, chains: Any, order: Order) -> Tuned:
    layout, model = problem.layout, problem.model_at(order.cell)
    proposals = on.call(learnt, layout, model, on.fetch(chains).training, order)
    groups = on.place(own_penalties(layout, model))
    return Tuned(on.share(folded(model)), on.share(proposals), groups)


def sweep(on: Place, layout: Layout, chains: Any, tuned: Tuned, order: Order) -> tuple[Any, Draws]:
    """One chunk, and the cold replicas after each of its sweeps."""
    shared = (layout, tuned.model, tuned.proposals, on.share(order))
    chains, draws = on.each(group_chunk, chains, tuned.groups, shared)
    return chains, chunks.by_lane(draws, layout.replicas)


def search(on: Place, problem: Problem, chains: Any, tuned: Tuned, order: Order) -> Searched:
    """Every cell at once, each in a few lanes, from copies of the cold replicas."""
    layout, model, grid = problem
    assert grid is not None
    cells, width = len(grid.distance), layout.lanes.shape[1]
    used = cells * CHAINS_IN_A_CELL
    lanes = np.resize(np.arange(used), (-(-used // width), width))
    cell, chain = np.divmod(lanes, CHAINS_IN_A_CELL)
    cold_lanes = chain % layout.chains * layout.replicas
    copies = chunks.in_groups(chunks.all_lanes(on.fetch(chains)), cold_lanes)
    penalties = (grid.penalties[cell, 0], grid.penalties[cell, 1])
    xp, numbers = namespace(order.key), np.arange(len(cell), dtype="int32")
    dtype = copies.state.step_size.dtype
    flat, rate = on.share((Ladder(np.ones(layout.replicas, dtype)), np.zeros((), dtype)))
    cold = dataclasses.replace(tuned.proposals, ladder=flat, adaptation_rate=rate)
    shared = (layout, tuned.model, cold, on.share(order))

    def by_cell(values: AnyArray) -> AnyArray:
        return values[..., :used, :].reshape(len(values), cells, CHAINS_IN_A_CELL, SWEEPS)

    def one_chunk(state: tuple) -> tuple:
        done, copies, kept, _ = state
        groups = on.place((numbers + done * len(numbers), penalties))
        copies, draws = on.each(group_chunk, copies, groups, shared)
        taken = xp.asarray(_CELL_DRAWS)[done]
        kept = jax.tree.map(
            lambda old, new: xp.concatenate([old, by_cell(new)], axis=-1)[..., taken],
            kept,
            chunks.by_lane(draws).position,
        )
        return done + 1, copies, kept, on.call(score_cells, grid, model, kept)

    def goes_on(state: tuple) -> Any:
        done, scores = state[0], state[-1]
        return (done < len(_CELL_DRAWS)) & ~is_settled(grid, scores)

    kept, unset = blank_cells(grid, copies.state.position)
    first = (xp.int32(0), on.place(copies), kept, unset)
    done, _, kept, scores = on.while_loop(goes_on, one_chunk, first)
    return Searched(scores, jax.tree.map(lambda a: a[..., 1::2], kept), done * SWEEPS)


def blank_cells(grid: Search, groups: Any) -> tuple[Any, Scores]:
    """The cells' draws and scores before their first chunk. `groups` are any groups' positions."""
    cells = len(grid.distance)
    draws = jax.tree.map(
        lambda a: np.zeros((a.shape[1], cells, CHAINS_IN_A_CELL, SWEEPS), a.dtype), groups
    )
    number, flag = np.zeros(cells, draws.foreground.dtype), np.zeros(cells, bool)
    others = (number, number) if grid.criterion == "squared_loss" else ()
    return draws, Scores(number, number, flag, flag, *others)


class _Step(NamedTuple):
    """A chunk of a traced fit: what comes before it, and where each sweep's draw goes."""

    searches: Any
    tunes: Any
    order: Order
    places: Any


def _plan(warm_up: Sequence[int], searched_at: int | None, draws: int, thinning: int) -> _Step:
    steps, nowhere = [], np.full(SWEEPS, draws)
    for number, sweeps in enumerate(warm_up):
        plan = chunks.renewals(chunks.chunks_in(sweeps), number, number in (0, searched_at))
        for chunk, renewed in enumerate(plan):
            order = Order(None, None, ADAPTATION_RATE, renewed, chunk == len(plan) - 1)
            steps.append(_Step(chunk == 0 and number == searched_at, chunk == 0, order, nowhere))
    for first in range(0, draws * thinning, SWEEPS):
        place, left = np.divmod(first + np.arange(SWEEPS), thinning)
        order = Order(None, None, 0.0, np.zeros(MEMORIES, bool), False)
        steps.append(_Step(False, first == 0, order, np.where(left == thinning - 1, place, draws)))
    return jax.tree.map(lambda *values: jnp.asarray(np.array(values)), *steps)


class Fit(NamedTuple):
    """Where a traced fit stands."""

    cell: Array
    chains: Chains
    tuned: Tuned
    draws: Draws


def traced_problem(
    key: PRNGKeyArray,
    recipe: Recipe,
    model: Any,
    grid: Search | None,
    chains: int,
    replicas: int,
) -> Problem:
    generator = str(jax.random.key_impl(shardable(key)))
    layout = Layout(recipe, chains, replicas, chunks.count_groups(chains, replicas, 1), generator)
    return jax.tree.map(jnp.asarray, Problem(layout, model, grid))


def run(
    key: PRNGKeyArray, problem: Problem, warm_up: Sequence[int], draws: int, thinning: int
) -> Fit:
    """A whole fit of fixed length. It is one scan, so each stage is compiled once."""
    on, is_searched = Traced(), problem.search is not None and len(warm_up) > ROUNDS_BEFORE_SEARCH
    plan = _plan(warm_up, ROUNDS_BEFORE_SEARCH if is_searched else None, draws, thinning)
    keys = jax.random.key_data(jax.random.split(shardable(key), (len(plan.tunes), 4)))
    cell = jnp.int32(UNCHOSEN)
    order = jax.tree.map(lambda a: a[0], plan.order)._replace(key=keys[0, -1], cell=cell)
    chains = start(on, problem, order)
    dtype = chains.state.step_size.dtype
    rates = plan.order.adaptation_rate.astype(dtype)
    plan = plan._replace(order=plan.order._replace(adaptation_rate=rates))
    retune = jax.jit(functools.partial(tune, on))  # So that its shapes cost no second trace.

    def advance(fit: Fit, inputs: tuple[_Step, Array]) -> tuple[Fit, None]:
        (cell, chains, tuned, kept), (step, keys) = fit, inputs

        def told(stage: int) -> Order:
            return step.order._replace(key=keys[stage], cell=cell)

        def winner() -> Array:
            return (
                search(on, problem, chains, tuned, told(0)).scores.chosen.argmax().astype("int32")
            )

        if is_searched:
            cell = jax.lax.cond(step.searches, winner, lambda: cell)
        tuned = jax.lax.cond(step.tunes, lambda: retune(problem, chains, told(1)), lambda: tuned)
        chains, new = sweep(on, problem.layout, chains, tuned, told(2))
        kept = jax.tree.map(lambda a, b: a.at[..., step.places].set(b, mode="drop"), kept, new)
        return Fit(cell, chains, tuned, kept), None

    unset = retune.eval_shape(problem, chains, order._replace(adaptation_rate=rates[0]))
    by_chain = (problem.layout.chains, max(draws, 1))
    kept = jax.tree.map(
        lambda a: jnp.zeros((*a.shape[1:-1], *by_chain), a.dtype),
        Draws(problem.layout.recipe.kept(chains.state.position), chains.state.step_size),
    )
    unset = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), unset)
    return jax.lax.scan(advance, Fit(cell, chains, unset, kept), (plan, keys))[0]


def search_alone(key: PRNGKeyArray, problem: Problem, warm_up: Sequence[int]) -> Scores:
    """`run`, as far as the search."""
    warm_key, key = jax.random.split(shardable(key))
    fit = run(warm_key, problem, warm_up[:ROUNDS_BEFORE_SEARCH], 0, 1)
    order = Order(jax.random.key_data(key), fit.cell, None, jnp.zeros(MEMORIES, bool), False)
    return search(Traced(), problem, fit.chains, fit.tuned, order).scores
