"""Runs any kernel in chunks: warm-up, then sampling until it converges or reaches a cap."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from jaxchar.sampling.devices import Executor, GroupFunction
from jaxchar.sampling.diagnostics import RHAT_LIMIT, Diagnostics
from jaxchar.sampling.state import State, Step, init

DRAWS_PER_CHUNK = 25
_ADAPTATION_RATE = 0.05
_CHECK_GROWTH = 1.2
_STILL_WARMING = 1.25  # An R-hat above this makes all draws so far count as warm-up.
_LANES_PER_GROUP = 16
UNCHECKED = Diagnostics(np.inf, 0.0)
_START, _TUNE, _CHUNK, _RECALL = range(4)  # Separate streams of random numbers.


class Draws(NamedTuple):
    """Positions of the cold replicas; arrays end in [chain, draw]."""

    position: Any
    log_likelihood: np.ndarray


@dataclass(frozen=True)
class Sampler:
    """A kernel, with how to start it and how to learn its proposals.

    `start(rng, model, lanes)` gives positions. `tune(rng, model, positions, log_likelihood_sd,
    adaptation_rate)` gives proposals, where an sd of zero asks for the widest ladder.
    """

    step: Step
    start: Callable[[np.random.Generator, Any, int], Any]
    tune: Callable[[np.random.Generator, Any, Any, float, float], Any]
    replicas: int


@dataclass(frozen=True)
class Schedule:
    """Lengths are in sweeps. Proposals are learnt anew after each round of `warm_up`.

    If the chains then disagree for `patience` sweeps, proposals are learnt again, and again each
    time that the run doubles.

    A chain sticks in any mode that the proposals lack. So each lesson also recalls up to `memory`
    positions from the one before, and a mode once seen is not forgotten while it is out of sight.
    """

    chains: int
    max_sweeps: int
    min_ess: float
    max_rhat: float
    warm_up: tuple[int, ...] = (150, 300, 450)
    least_sweeps: int = 1000
    patience: int = 2000
    first_thinning: int = 4
    memory: int = 320
    restart_growth: float = 1.125  # After discarding draws, let the run grow this much first.
    give_up: float = np.inf  # Stop here if the chains still disagree.

    def chains_per_group(self, replicas: int) -> int:
        """As many as fit in a group's lanes, leaving at least two groups of equal size."""
        most = max(1, min(self.chains // 2, _LANES_PER_GROUP // replicas))
        return next(n for n in range(most, 0, -1) if self.chains % n == 0)

    @property
    def most_draws(self) -> int:
        """For each chain. Past it, every other draw is dropped, so memory stays bounded."""
        wanted = max(4000, 5 * self.min_ess) / self.chains
        return 2 * DRAWS_PER_CHUNK * max(2, int(np.ceil(wanted / (2 * DRAWS_PER_CHUNK))))


@dataclass
class Run:
    """All that is needed to carry on, as NumPy arrays and numbers.

    `lessons` are the positions that the current proposals were learnt from.
    """

    states: list[State]
    lessons: Any
    log_likelihood_sd: float = 0.0
    round: int = 0
    chunks: int = 0
    sweeps: int = 0
    round_sweeps: int = 0
    thinning: int = 1
    next_check: int = 0
    next_lesson: int = 0
    finished: bool = False
    diagnostics: Diagnostics = UNCHECKED
    snapshots: list[Any] = field(default_factory=list)
    kept: list[Draws] = field(default_factory=list)

    @property
    def draws(self) -> Draws:
        return _join(self.kept)


@functools.cache
def chunk_function(step: Step, replicas: int, generator: str) -> GroupFunction:
    """One group's next draws, in a single `lax.scan` with no return to the host.

    Takes `(key_data, state, model, thinning)` and the proposals.
    """

    def run_chunk(group: tuple[Any, ...], proposals: Any) -> tuple[State, Draws]:
        key_data, state, model, thinning = group
        key = jax.random.wrap_key_data(key_data, impl=generator)

        def sweep(_: Any, carry: tuple[State, Any]) -> tuple[State, Any]:
            state, info = step(jax.random.fold_in(key, carry[0].sweep), carry[0], model, proposals)
            return state, info.log_likelihood

        def draw(state: State, _: None) -> tuple[State, Draws]:
            state, fit = jax.lax.fori_loop(0, thinning, sweep, (state, state.step_size))
            return state, jax.tree.map(lambda a: a[..., ::replicas], Draws(state.position, fit))

        return jax.lax.scan(draw, state, length=DRAWS_PER_CHUNK)

    return run_chunk


def advance(
    executor: Executor,
    sampler: Sampler,
    rng: np.random.Generator,
    states: Sequence[State],
    models: Sequence[Any],
    proposals: Any,
    thinning: int,
) -> tuple[list[State], list[Draws]]:
    """One chunk of each group, which may each have a model of their own."""
    keys = rng.integers(2**32, size=(len(states), 2), dtype=np.uint32)
    groups = [(*group, thinning) for group in zip(keys, states, models, strict=True)]
    function = chunk_function(sampler.step, sampler.replicas, executor.generator)
    results = executor.map(function, groups, proposals)
    draws = [jax.tree.map(lambda a: np.moveaxis(a, 0, -1), result[1]) for result in results]
    return [result[0] for result in results], draws


def _join(trees: Sequence[Any], axis: int = -1) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *trees)


class Driver:
    """The same seed gives the same run, wherever it is interrupted and resumed."""

    def __init__(
        self, executor: Executor, sampler: Sampler, model: Any, schedule: Schedule, seed: int
    ) -> None:
        self.executor, self.sampler, self.model = executor, sampler, model
        self.schedule, self.seed = schedule, seed
        self._proposals: tuple[int, Any] | None = None

    def start(self) -> Run:
        per_group = self.schedule.chains_per_group(self.sampler.replicas)
        positions = [
            self.sampler.start(
                self._rng(_START, group), self.model, per_group * self.sampler.replicas
            )
            for group in range(self.schedule.chains // per_group)
        ]
        return Run([init(position) for position in positions], _join(positions))

    def is_warm(self, run: Run) -> bool:
        return run.round >= len(self.schedule.warm_up)

    def proposals(self, run: Run) -> Any:
        """This round's proposals, placed on the devices."""
        if self._proposals is None or self._proposals[0] != run.round:
            self._proposals = None  # Free the old ones first.
            rate = 0.0 if self.is_warm(run) else _ADAPTATION_RATE
            rng = self._rng(_TUNE, run.round)
            with threadpool_limits(1):  # Small matrices: faster, and the same on any machine.
                learnt = self.sampler.tune(
                    rng, self.model, run.lessons, run.log_likelihood_sd, rate
                )
            self._proposals = (run.round, self.executor.share(learnt))
        return self._proposals[1]

    def advance(self, run: Run, diagnose: Callable[[Draws], Diagnostics]) -> None:
        """Take one chunk, then decide whether to stop, to learn anew or to go on."""
        run.states, draws = advance(
            self.executor,
            self.sampler,
            self._rng(_CHUNK, run.chunks),
            run.states,
            [self.model] * len(run.states),
            self.proposals(run),
            run.thinning,
        )
        run.chunks += 1
        run.sweeps += run.thinning * DRAWS_PER_CHUNK
        run.round_sweeps += run.thinning * DRAWS_PER_CHUNK
        run.kept.append(_join(draws, axis=-2))
        run.snapshots.append(_join([state.position for state in run.states]))
        if self.is_warm(run):
            self._check(run, diagnose)
        elif run.round_sweeps >= min(
            self.schedule.warm_up[run.round], self.schedule.max_sweeps // 6
        ):
            self._next_round(run)

    def _check(self, run: Run, diagnose: Callable[[Draws], Diagnostics]) -> None:
        schedule = self.schedule
        left = schedule.max_sweeps - run.sweeps
        if run.round_sweeps >= max(run.next_check, schedule.least_sweeps) or left <= 0:
            run.diagnostics = diagnose(run.draws)
            run.next_check = int(_CHECK_GROWTH * run.round_sweeps)
            run.finished = left <= 0 or run.diagnostics.meets(schedule.min_ess, schedule.max_rhat)
            run.finished |= run.sweeps >= schedule.give_up and run.diagnostics.rhat_max > RHAT_LIMIT
            # Chains that still disagree have found modes that the proposals lack.
            if not (run.finished or run.diagnostics.meets()) and run.sweeps >= run.next_lesson:
                self._learn_from(run, run.snapshots)
                run.next_lesson = run.sweeps + run.round_sweeps
                if run.diagnostics.rhat_max > _STILL_WARMING and run.round_sweeps < left:
                    # Each fresh start must get longer, or a slow run would never keep its draws.
                    run.next_lesson = max(
                        run.next_lesson, int(schedule.restart_growth * run.sweeps)
                    )
                    self._discard_draws(run)
        if len(run.kept) * DRAWS_PER_CHUNK >= schedule.most_draws and not run.finished:
            pairs = [_join(run.kept[i : i + 2]) for i in range(0, len(run.kept), 2)]
            run.kept = jax.tree.map(lambda a: a[..., 1::2].copy(), pairs)
            run.snapshots = run.snapshots[1::2]
            run.thinning *= 2

    def _next_round(self, run: Run) -> None:
        settled = len(run.kept) // 4
        self._learn_from(run, run.snapshots[settled:])
        if self.is_warm(run):
            spread = _join(run.kept[settled:]).log_likelihood.std(axis=-1, dtype=float)
            run.log_likelihood_sd = float(np.median(spread))
            run.next_lesson = run.sweeps + self.schedule.patience
        self._discard_draws(run)

    def _learn_from(self, run: Run, snapshots: list[Any]) -> None:
        lanes = np.arange(jax.tree.leaves(run.lessons)[0].shape[-1])
        ladders = lanes.reshape(-1, self.sampler.replicas)  # Whole, since a lane implies its power.
        recalled = self._rng(_RECALL, run.round).permutation(ladders)
        memory = self.schedule.memory if run.round else 0  # The starts are not draws.
        recalled = recalled[: memory // self.sampler.replicas].ravel()
        run.lessons = _join([jax.tree.map(lambda a: a[..., recalled], run.lessons), *snapshots])
        run.round += 1

    def _discard_draws(self, run: Run) -> None:
        run.round_sweeps, run.next_check, run.snapshots, run.kept = 0, 0, [], []
        run.thinning = self.schedule.first_thinning if self.is_warm(run) else 1

    def _rng(self, stream: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, index])
