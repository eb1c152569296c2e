"""The host's part in a fit: which stage comes next, which draws are kept, and when to stop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxchar.sampling import chunks, engine
from jaxchar.sampling.chunks import MEMORIES, SWEEPS, Draws
from jaxchar.sampling.diagnostics import LEAST_ESS, Diagnostics
from jaxchar.sampling.engine import Layout, Order, Problem, Searched
from jaxchar.sampling.runtime import rivals
from jaxchar.sampling.runtime.devices import Executor
from jaxchar.sampling.runtime.rivals import ProbabilityOfFire, Rivals
from jaxchar.sampling.search import UNCHOSEN, Search
from jaxchar.sampling.state import Recipe

_MOST_SCANS = 16
_UNCHECKED = Diagnostics(np.inf, 0.0)
_CHECK_GROWTH = 1.2
# Stopping at the first pass favours runs that have not yet met a sticky mode.
_CONFIRMATION = 2.0
_DISAGREEING_RHAT = 1.1
_MOST_DOUBLINGS = 2
_DRAWS_BETWEEN_CHECKS = 50
_RENEWED_BETWEEN_CHECKS = 0.08
_LEAST_GROUPS = 2  # So that one lake can use two cores.


class Stage(IntEnum):
    """Each has its own stream of random numbers."""

    START, SEARCH, TUNE, SWEEP, RESTART, DONE = range(6)


def next_scans(
    scans: Sequence[float], ess: Float[np.ndarray, " part"], enough: float
) -> list[float]:
    """Work goes to the parts with the least ESS, and the easiest quarter get one scan.

    The square root damps it: an ESS is noisy, and remembers the earlier scans.
    """
    if not len(ess):
        return []
    wanted = np.asarray(scans or 1.0) / np.sqrt(np.maximum(np.nan_to_num(ess), 1))
    # Without this floor, parts with more than enough would raise the others' scans.
    wanted = np.maximum(wanted, enough**-0.5)
    return np.clip(wanted / np.quantile(wanted, 0.25), 1, _MOST_SCANS).tolist()


@dataclass(frozen=True)
class Schedule:
    """Lengths are in sweeps. Proposals are learnt before each round of `warm_up`, and after.

    If the chains still disagree after `patience` sweeps, the last round is run again and the draws
    so far are dropped, since tuning changes the hot replicas' targets. They first teach a bridge
    between the rival modes, and the patience doubles. From the restart `first_heated`, the replicas
    double too, up to `most_replicas`; past four, the chains halve, down to `least_chains`.
    A run that would pass without a mode that warm-up saw restarts in the same way. One that would
    need more than `most_restarts` gives up. At the first, `scouts` more warm-ups look for modes.
    """

    chains: int
    replicas: int
    max_sweeps: int
    min_ess: float = 100.0
    max_rhat: float = 1.05
    warm_up: tuple[int, ...] = engine.WARM_UP
    least_sweeps: int = 400
    patience: int = 1600
    first_thinning: int = 4
    most_replicas: int = 0
    least_chains: int = 4
    first_heated: int = 2
    most_restarts: int = 3
    scouts: int = 0


class Check(NamedTuple):
    """For a model of several parts: the worst diagnostics, each part's ESS, and what is amiss."""

    diagnostics: Diagnostics
    part_ess: Sequence[float] = ()
    trouble: str = ""


class Searching(NamedTuple):
    """The run takes `seed` until it has its penalties. `tabulate` gives the cells' columns."""

    search: Search
    seed: int
    tabulate: Callable[[Searched], dict[str, np.ndarray]]


class Task(NamedTuple):
    """`name` is for its progress and its checkpoint. With no `diagnose`, it ends at the search.

    Only with `p_fire` does it look for rival modes, and only with the recipe's bridge cross them.
    """

    name: str
    recipe: Recipe
    model: Any
    schedule: Schedule
    seed: int
    diagnose: Callable[[Draws], Diagnostics | Check] | None
    p_fire: ProbabilityOfFire | None = None
    searching: Searching | None = None


@dataclass
class Run:
    """Where a run stands. With its chains, it is all that is needed to carry on.

    `chunk` counts within a `round` of warm-up. `cells` is the search's table, `cell` its winner.
    `passed_at` is the length of the draws when they first met the definition of convergence, or 0.
    `scans` is each part's turns in a sweep, once a check has set it. `visited` are the settled
    rounds of warm-up at the run's own target, since the last restart, and `overlooked` the samples
    at which they hold a mode that the kept draws lack.
    """

    chains: int
    replicas: int
    round: int = 0
    chunk: int = 0
    cell: int = UNCHOSEN
    tunings: int = 0
    restarts: int = 0
    sweeps: int = 0
    kept_sweeps: int = 0
    thinning: int = 1
    next_check: int = 0
    passed_at: int = 0
    finished: bool = False
    must_restart: bool = False
    gave_up: bool = False
    out_of_time: bool = False
    diagnostics: Diagnostics = _UNCHECKED
    trouble: str = ""
    scans: list[float] = field(default_factory=list)
    overlooked: list[int] = field(default_factory=list)
    cells: dict[str, np.ndarray] = field(default_factory=dict)
    kept: list[Draws] = field(default_factory=list)
    visited: list[Draws] = field(default_factory=list)
    rivals: Rivals | None = None

    def has_converged(self, min_ess: float, max_rhat: float) -> bool:
        is_sound = not (self.overlooked or self.out_of_time)
        return is_sound and self.diagnostics.meets(min_ess, max_rhat)

    @property
    def draws(self) -> Draws:
        return join(self.kept)

    @property
    def disagrees(self) -> bool:
        """Whether the last check found the chains far apart, rather than just short of draws."""
        return not self.diagnostics.rhat_max <= _DISAGREEING_RHAT


def join(draws: Sequence[Draws]) -> Draws:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, -1), *draws)


def _every(draws: Draws, step: int, after: int = 0) -> Draws:
    """Those whose number is a multiple of `step`, when `after` have gone before."""
    return jax.tree.map(lambda a: a[..., (-after - 1) % step :: step].copy(), draws)


class Driver:
    """It holds nothing on a device. The same seed gives the same run, wherever it is resumed."""

    def __init__(self, executor: Executor, task: Task) -> None:
        self.executor, self.task, self.schedule = executor, task, task.schedule
        self.run = Run(task.schedule.chains, task.schedule.replicas)
        self.is_started, self.is_tuned = False, False
        self._latest: list[Draws] = []

    @property
    def problem(self) -> Problem:
        task, chains, replicas = self.task, self.run.chains, self.run.replicas
        groups = chunks.count_groups(chains, replicas, _LEAST_GROUPS)
        layout = Layout(task.recipe, chains, replicas, groups, self.executor.generator)
        return Problem(layout, task.model, task.searching and task.searching.search)

    @property
    def is_warm(self) -> bool:
        return self.run.round >= len(self.schedule.warm_up)

    @property
    def holds_out(self) -> bool:
        return self.task.searching is not None and self.run.cell == UNCHOSEN

    def next_stage(self) -> Stage:
        if self.run.finished:
            return Stage.DONE
        if self.run.must_restart:
            return Stage.RESTART
        if not self.is_started:
            return Stage.START
        if not self.is_tuned:
            return Stage.TUNE
        if self.holds_out and self.run.round == engine.ROUNDS_BEFORE_SEARCH:
            return Stage.SEARCH
        return Stage.SWEEP

    def rng(self, stage: Stage, *numbers: int) -> np.random.Generator:
        searching = self.task.searching
        seed = searching.seed if searching and self.holds_out else self.task.seed
        return np.random.default_rng([seed, stage, *numbers])

    def order(self, stage: Stage) -> Order:
        run = self.run
        rng = self.rng(stage, run.tunings if stage is Stage.TUNE else run.sweeps)
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        if self.is_warm:
            rate, ends_round = 0.0, False
            renewed = rng.random(MEMORIES) < _RENEWED_BETWEEN_CHECKS / run.thinning
        else:
            is_searched = self.task.searching and run.tunings == engine.ROUNDS_BEFORE_SEARCH
            is_fresh = run.tunings == 0 or bool(is_searched)
            plan = chunks.renewals(self._chunks_in_round(), run.tunings, is_fresh)
            rate, ends_round = engine.ADAPTATION_RATE, run.chunk == len(plan) - 1
            renewed = plan[run.chunk]
        return Order(*map(np.asarray, (key, np.int32(run.cell), rate, renewed, ends_round)))

    def took(self, stage: Stage, output: Any = None) -> None:
        if stage is Stage.START:
            self.is_started = True
        elif stage is Stage.TUNE:
            self.is_tuned = True
        elif stage is Stage.SEARCH:
            self._searched(output)
        else:
            self._latest = [output]
            (self._sampled if self.is_warm else self._warmed)(output)

    def cut_short(self) -> Run:
        """What there is after a chunk: the kept draws, or else those of that chunk."""
        is_enough = self.run.kept_sweeps >= SWEEPS * self.run.thinning
        partial = replace(self.run, kept=self.run.kept if is_enough else self._latest)
        partial.out_of_time = True
        self._diagnose(partial)
        return partial

    def _chunks_in_round(self) -> int:
        """The search's rounds are never cut, so that a cap does not change the penalties."""
        sweeps = self.schedule.warm_up[self.run.round]
        if not self.holds_out:
            sweeps = min(sweeps, self.schedule.max_sweeps // 6)
        return chunks.chunks_in(sweeps)

    def _searched(self, searched: Searched) -> None:
        assert self.task.searching
        run = self.run
        run.cells = self.executor.agreed(self.task.searching.tabulate(searched))
        run.cell, run.finished = int(run.cells["chosen"].argmax()), self.task.diagnose is None
        run.tunings, self.is_tuned = run.tunings + 1, False

    def _warmed(self, draws: Draws) -> None:
        run, length = self.run, self._chunks_in_round()
        first = chunks.in_transit(length)
        # The first round is still in transit from the starts.
        if run.round and not self.holds_out and run.chunk >= first:
            earlier = [run.visited.pop()] if run.chunk > first else []
            run.visited.append(join([*earlier, _every(draws, length - first)]))
        run.sweeps, run.chunk = run.sweeps + SWEEPS, run.chunk + 1
        if run.chunk < length:
            return
        run.round, run.chunk = run.round + 1, 0
        if self.holds_out and run.round == engine.ROUNDS_BEFORE_SEARCH:
            return  # The cells take this round's proposals.
        run.tunings, self.is_tuned = run.tunings + 1, False
        if self.is_warm:
            left = (self.schedule.max_sweeps - run.sweeps) // _DRAWS_BETWEEN_CHECKS
            run.thinning = int(np.clip(left, 1, self.schedule.first_thinning))

    def _sampled(self, draws: Draws) -> None:
        run, schedule = self.run, self.schedule
        run.kept.append(_every(draws, run.thinning, run.kept_sweeps))
        run.sweeps, run.kept_sweeps = run.sweeps + SWEEPS, run.kept_sweeps + SWEEPS
        is_capped = run.sweeps >= schedule.max_sweeps
        if run.kept_sweeps % (_DRAWS_BETWEEN_CHECKS * run.thinning) and not is_capped:
            return
        run.kept = [run.draws]
        if run.kept_sweeps >= max(run.next_check, schedule.least_sweeps) or is_capped:
            self._check()
        each = run.kept_sweeps // run.thinning
        is_full = each * run.chains >= max(4000, 5 * schedule.min_ess)
        if is_full and each % (2 * _DRAWS_BETWEEN_CHECKS) == 0 and not run.finished:
            # Every other draw is dropped, so memory stays bounded.
            run.kept, run.thinning = [_every(run.draws, 2)], 2 * run.thinning

    def _diagnose(self, run: Run) -> None:
        assert self.task.diagnose
        check = self.task.diagnose(run.draws)
        check = check if isinstance(check, Check) else Check(check)
        values = self.executor.agreed(np.r_[check.diagnostics, check.part_ess])
        run.diagnostics, run.trouble = Diagnostics(*map(float, values[:2])), check.trouble
        run.scans = next_scans(run.scans, values[2:], 2 * max(self.schedule.min_ess, LEAST_ESS))

    def _check(self) -> None:
        run, schedule = self.run, self.schedule
        left = schedule.max_sweeps - run.sweeps
        self._diagnose(run)
        run.next_check = int(_CHECK_GROWTH * run.kept_sweeps)
        is_enough = run.diagnostics.meets(schedule.min_ess, schedule.max_rhat)
        run.finished = left <= 0 or (run.passed_at > 0 and is_enough)
        if run.diagnostics.meets() and not run.passed_at:
            run.passed_at = run.kept_sweeps
            run.next_check = int(_CONFIRMATION * run.kept_sweeps)
        if run.finished and self.task.p_fire:
            is_overlooked = rivals.overlooked(self.task.p_fire, run.draws, run.visited)
            run.overlooked = np.flatnonzero(self.executor.agreed(is_overlooked)).tolist()
        patience = schedule.patience * 2 ** min(run.restarts, _MOST_DOUBLINGS)
        if run.overlooked or (run.disagrees and run.kept_sweeps >= patience):
            if run.restarts >= schedule.most_restarts:
                run.finished = run.gave_up = True
            elif run.kept_sweeps < left:
                run.finished, run.must_restart = False, True
