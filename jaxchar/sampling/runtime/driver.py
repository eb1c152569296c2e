"""Runs a recipe chunk by chunk until it converges or reaches a cap; and a run as a checkpoint."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from jaxchar.model.counts import folded
from jaxchar.sampling.diagnostics import LEAST_ESS, Diagnostics
from jaxchar.sampling.runtime import fixed, keys, programs, rivals
from jaxchar.sampling.runtime.devices import Executor, OnDevices, Transition
from jaxchar.sampling.runtime.fixed import DRAWS_PER_CHUNK, Chains, Chunk, Draws, Reservoir
from jaxchar.sampling.runtime.rivals import ProbabilityOfFire, Rivals
from jaxchar.sampling.state import Recipe, Step, in_float64
from jaxchar.sampling.tempering import make_ladder

_MOST_SCANS = 16
_UNCHECKED = Diagnostics(np.inf, 0.0)
_CHECK_GROWTH = 1.2
# Stopping at the first pass favours runs that have not yet met a sticky mode.
_CONFIRMATION = 2.0
_DISAGREEING_RHAT = 1.1
_LANES_PER_GROUP = 16
_GROUPS_FOR_TUNING = 2
_MOST_DOUBLINGS = 2
_START, _TUNE, _CHUNK, _RIVALS, _BRIDGE, _SCOUT = range(6)  # Separate streams of random numbers.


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
    between the rival modes, and the patience doubles. From the second such restart, the replicas
    double too, up to `most_replicas`; the chains halve to pay for them, down to `least_chains`.
    A run that would pass without a mode that warm-up saw restarts in the same way. One that would
    need more than `most_restarts` gives up. At the first, `scouts` more warm-ups look for modes.
    """

    chains: int
    replicas: int
    max_sweeps: int
    min_ess: float = 100.0
    max_rhat: float = 1.05
    warm_up: tuple[int, ...] = fixed.WARM_UP
    least_sweeps: int = 400
    patience: int = 1600
    first_thinning: int = 4
    most_replicas: int = 0
    least_chains: int = 4
    most_restarts: int = 3
    scouts: int = 0


class Check(NamedTuple):
    """For a model of several parts: the worst diagnostics, each part's ESS, and what is amiss."""

    diagnostics: Diagnostics
    part_ess: Sequence[float] = ()
    trouble: str = ""


Diagnose = Callable[[Draws], Diagnostics | Check]


@dataclass
class Run:
    """Where a run stands. With `Driver.chains`, it is all that is needed to carry on.

    `training` is what the current proposals were learnt from. `passed_at` is the length of the
    draws when they first met the definition of convergence, or 0. `scans` is each part's turns in
    a sweep, once a check has set it. `visited` are the settled rounds of warm-up since the last
    restart, and `overlooked` the samples at which they hold a mode that the kept draws lack.
    """

    chains: int
    replicas: int
    training: Reservoir
    tempered_sd: float = 0.0
    round: int = 0
    tunings: int = 0
    restarts: int = 0
    sweeps: int = 0
    kept_sweeps: int = 0
    thinning: int = 1
    next_check: int = 0
    passed_at: int = 0
    finished: bool = False
    gave_up: bool = False
    out_of_time: bool = False
    diagnostics: Diagnostics = _UNCHECKED
    trouble: str = ""
    scans: list[float] = field(default_factory=list)
    overlooked: list[int] = field(default_factory=list)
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


_TREES = ("training", "kept", "visited", "rivals")
_PLAIN = [f.name for f in fields(Run) if f.name not in _TREES]


def to_arrays(run: Run, chains: Chains) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(getattr(run, name)) for name in _PLAIN}
    leaves = jax.tree.leaves([chains, *(getattr(run, name) for name in _TREES)])
    arrays["lengths"] = np.array([len(run.kept), len(run.visited), run.rivals is not None])
    return arrays | {f"leaf{number}": leaf for number, leaf in enumerate(leaves)}


def from_arrays(
    arrays: Mapping[str, np.ndarray], fresh: Chains, draw: Any = None
) -> tuple[Run, Chains]:
    """`fresh` is from a new run of the same recipe, and supplies the structure.

    `draw` supplies that of a draw, if less than the whole position is kept.
    """
    empty = Draws(fresh.state.position if draw is None else draw, np.empty(0))
    kept, visited, has_rivals = map(int, arrays["lengths"])
    rivals = Rivals(*empty) if has_rivals else None
    structure: Any = jax.tree.structure(
        [fresh, fresh.reservoir, [empty] * kept, [empty] * visited, rivals]
    )
    chains, *trees = structure.unflatten(arrays[f"leaf{n}"] for n in range(structure.num_leaves))
    values = {name: arrays[name].tolist() for name in _PLAIN}
    values["diagnostics"] = Diagnostics(*values["diagnostics"])
    return Run(**values, **dict(zip(_TREES, trees, strict=True))), chains


@functools.cache
def chunk_transition(step: Step, generator: str) -> Transition:
    return functools.partial(_transition, step, generator)


def _transition(
    step: Step, generator: str, chains: Chains, constants: Any, shared: Any
) -> tuple[Chains, Draws]:
    key = keys.as_key(constants[0], generator)
    return fixed.run_chunk(step, key, chains, constants[1], *shared)


def join(trees: Sequence[Any], axis: int = -1) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *trees)


def _take_lanes(chains: Chains, lanes: np.ndarray) -> Chains:
    return jax.tree.map(lambda a: a[..., lanes] if a.ndim else a, chains)


def _groups(chains: int, replicas: int) -> list[np.ndarray]:
    """Each group's lanes: as many chains as fit, leaving at least two groups of equal size."""
    most = max(1, min(chains // 2, _LANES_PER_GROUP // replicas))
    each = next(n for n in range(most, 0, -1) if chains % n == 0)
    return np.split(np.arange(chains * replicas), chains // each)


class Driver:
    """The same seed gives the same run, wherever it is interrupted and resumed.

    Only with `p_fire` does it look for rival modes, and only with the recipe's bridge cross them.
    """

    def __init__(
        self,
        executor: Executor,
        recipe: Recipe,
        model: Any,
        schedule: Schedule,
        seed: int,
        p_fire: ProbabilityOfFire | None = None,
    ) -> None:
        self.executor, self.recipe, self.model = executor, recipe, model
        self.schedule, self.seed, self.p_fire = schedule, seed, p_fire
        self._latest: list[Draws] = []
        self._proposals: tuple[int, Any] | None = None

    def start(self) -> Run:
        if self.recipe.is_traceable and programs.folder:
            with programs.rehearsal():
                run = self._scattered()
                self.branch(run, [self.model], fixed.warm_up_chunk(0, 1))
            self._proposals = None
        return self._scattered()

    def _scattered(self) -> Run:
        chains, replicas = self.schedule.chains, self.schedule.replicas
        position = self._outside_jit(self.recipe.start, _START, 0, chains * replicas)
        power = np.tile(make_ladder(replicas).power, chains)
        first = fixed.begin(position, power)
        run = Run(chains, replicas, first.reservoir)
        self.place(run, first)
        self._update_training(run)
        return run

    def place(self, run: Run, chains: Chains) -> None:
        """Put every lane on the devices, where it stays from chunk to chunk."""
        groups = [_take_lanes(chains, lanes) for lanes in _groups(run.chains, run.replicas)]
        self._chains = self.executor.place(groups)
        self._constants = self._place_models([self.model] * len(groups), 0)

    def chains(self) -> Chains:
        """Every lane, fetched from the devices."""
        groups = self.executor.fetch(self._chains)
        return jax.tree.map(lambda *a: np.concatenate(a, -1) if a[0].ndim else a[0], *groups)

    def is_warm(self, run: Run) -> bool:
        return run.round >= len(self.schedule.warm_up)

    def proposals(self, run: Run) -> Any:
        """This round's proposals, placed on the devices."""
        if self._proposals is None or self._proposals[0] != run.tunings:
            self._proposals = None  # Free the old ones first.
            ladder = make_ladder(run.replicas, run.tempered_sd)
            rate = np.asarray(0.0 if self.is_warm(run) else fixed.ADAPTATION_RATE)
            inputs = (*run.training.flat(), ladder, rate)
            learnt = self._outside_jit(self.recipe.tune, _TUNE, run.tunings, *inputs)
            if self.recipe.bridged and run.rivals and run.rivals.disputed.any():
                with self._on_the_host():
                    rng = self._rng(_BRIDGE, run.tunings)
                    learnt = self.recipe.bridged(rng, self.model, learnt, run.rivals)
                learnt = self.executor.agreed(learnt)
            self._proposals = (run.tunings, self.executor.share(learnt))
        if self.recipe.with_scans and run.scans:
            scans = self.executor.share(np.rint(run.scans).astype(int))
            return self.recipe.with_scans(self._proposals[1], scans)
        return self._proposals[1]

    def advance(self, run: Run, diagnose: Diagnose = lambda _: _UNCHECKED) -> None:
        """Take one chunk, then decide whether to stop, to tune anew or to go on."""
        schedule = self.schedule
        if self.is_warm(run):
            sweeps = run.thinning * DRAWS_PER_CHUNK
            chunk = fixed.spread_over_chunk(sweeps, fixed.SAMPLING_RENEWAL)
        else:
            sweeps = max(1, min(schedule.warm_up[run.round], schedule.max_sweeps // 6))
            chunk = fixed.warm_up_chunk(run.tunings, sweeps)
        self._chains, groups = self._run_chunk(run, self._chains, self._constants, chunk)
        draws = join(groups, axis=-2)
        run.sweeps += sweeps
        self._latest = [draws._replace(position=self.recipe.kept(draws.position))]
        if self.is_warm(run):
            run.kept += self._latest
            run.kept_sweeps += sweeps
            self._check(run, diagnose)
            return
        if run.round:  # The first is still in transit from the starts.
            run.visited += jax.tree.map(lambda a: a[..., fixed.SETTLED :].copy(), self._latest)
        run.round += 1
        self._update_training(run)
        if self.is_warm(run):
            run.tempered_sd = self._tempered_sd(draws)
            left = (schedule.max_sweeps - run.sweeps) // DRAWS_PER_CHUNK
            run.thinning = int(np.clip(left, 1, schedule.first_thinning))

    def cut_short(self, run: Run, diagnose: Diagnose) -> Run:
        """What there is after a chunk: the kept draws, or else those of that chunk."""
        partial = replace(run, kept=run.kept or self._latest, out_of_time=True)
        self._diagnose(partial, diagnose)
        return partial

    def branch(self, run: Run, models: Sequence[Any], chunk: Chunk) -> list[Draws]:
        """One chunk of each of these like models, from where the chains are: one vmapped call."""
        groups = self.executor.fetch(self._chains)
        chains = self.executor.place([groups[i % len(groups)] for i in range(len(models))])
        return self._run_chunk(run, chains, self._place_models(models, 1), chunk)[1]

    def _run_chunk(
        self, run: Run, chains: OnDevices, constants: OnDevices, chunk: Chunk
    ) -> tuple[OnDevices, list[Draws]]:
        transition = chunk_transition(self.recipe.step, self.executor.generator)
        shared = (self.proposals(run), self.executor.share(chunk))
        return self.executor.advance(transition, chains, constants, shared)

    def _tempered_sd(self, draws: Draws) -> float:
        given = (self.recipe.tempered_prior, self.model, draws)
        if not self.recipe.tempered_prior:  # Then there is nothing to compile.
            return float(fixed.tempered_sd(*given))
        with jax.default_device(self.executor.local_device):
            return float(in_float64(fixed.tempered_sd, *given, is_brief=True))

    def _diagnose(self, run: Run, diagnose: Diagnose) -> None:
        check = diagnose(run.draws)
        check = check if isinstance(check, Check) else Check(check)
        values = self.executor.agreed(np.r_[check.diagnostics, check.part_ess])
        run.diagnostics, run.trouble = Diagnostics(*map(float, values[:2])), check.trouble
        run.scans = next_scans(run.scans, values[2:], 2 * max(self.schedule.min_ess, LEAST_ESS))

    def _check(self, run: Run, diagnose: Diagnose) -> None:
        schedule = self.schedule
        left = schedule.max_sweeps - run.sweeps
        if run.kept_sweeps >= max(run.next_check, schedule.least_sweeps) or left <= 0:
            self._diagnose(run, diagnose)
            run.next_check = int(_CHECK_GROWTH * run.kept_sweeps)
            is_enough = run.diagnostics.meets(schedule.min_ess, schedule.max_rhat)
            run.finished = left <= 0 or (run.passed_at > 0 and is_enough)
            if run.diagnostics.meets() and not run.passed_at:
                run.passed_at = run.kept_sweeps
                run.next_check = int(_CONFIRMATION * run.kept_sweeps)
            if run.finished and self.p_fire:
                is_overlooked = rivals.overlooked(self.p_fire, run.draws, run.visited)
                run.overlooked = np.flatnonzero(self.executor.agreed(is_overlooked)).tolist()
            patience = schedule.patience * 2 ** min(run.restarts, _MOST_DOUBLINGS)
            if run.overlooked or (run.disagrees and run.kept_sweeps >= patience):
                if run.restarts >= schedule.most_restarts:
                    run.finished = run.gave_up = True
                elif run.kept_sweeps < left:
                    self._restart(run)
        most = max(4000, 5 * schedule.min_ess) / run.chains / DRAWS_PER_CHUNK
        if len(run.kept) >= max(most, 2) and len(run.kept) % 2 == 0 and not run.finished:
            # Every other draw is dropped, so memory stays bounded.
            pairs = [join(run.kept[i : i + 2]) for i in range(0, len(run.kept), 2)]
            run.kept = jax.tree.map(lambda a: a[..., 1::2].copy(), pairs)
            run.thinning *= 2

    def _restart(self, run: Run) -> None:
        """The chains have found modes that the proposals lack, or that the ladder cannot join."""
        run.restarts += 1
        if self.p_fire:
            for number in range(self.schedule.scouts if run.restarts == 1 else 0):
                run.visited += self._scout(number)
            given = (self.p_fire, run.draws, run.visited, run.rivals)
            modes = rivals.gather(self._rng(_RIVALS, run.restarts), *given)
            run.rivals = modes._replace(disputed=self.executor.agreed(modes.disputed))
        run.visited, run.overlooked, run.finished = [], [], False
        if run.restarts > 1 and 2 * run.replicas <= self.schedule.most_replicas:
            can_halve = run.chains % 2 == 0 and run.chains >= 2 * self.schedule.least_chains
            merged, before = 2 if can_halve else 1, run.replicas
            run.chains, run.replicas = run.chains // merged, 2 * before
            chain, rung = np.divmod(np.arange(run.chains * run.replicas), run.replicas)
            lanes = (merged * chain + rung % merged) * before + rung // 2
            self.place(run, _take_lanes(self.chains(), lanes))
        run.round, run.tempered_sd = len(self.schedule.warm_up) - 1, 0.0
        run.kept, run.kept_sweeps, run.next_check, run.passed_at = [], 0, 0, 0
        self._update_training(run)

    def _scout(self, number: int) -> list[Draws]:
        """A warm-up from other starts. Where there are two modes there may be more."""
        seed = int(self._rng(_SCOUT, number).integers(2**63))
        scout = Driver(self.executor, self.recipe, self.model, self.schedule, seed)
        run = scout.start()
        while not scout.is_warm(run):
            scout.advance(run)
        return run.visited

    def _update_training(self, run: Run) -> None:
        """Whole groups in turn, so that tuning has one shape however many chains there are."""
        groups, slots = [g.reservoir for g in self.executor.fetch(self._chains)], range(fixed.SLOTS)
        in_turn = itertools.cycle(groups)
        rows = [join([next(in_turn) for _ in range(_GROUPS_FOR_TUNING)]) for _ in slots]
        run.training = jax.tree.map(
            lambda *a: np.stack([a[s][..., s, :] for s in slots], -2), *rows
        )
        run.tunings += run.sweeps > 0

    def _place_models(self, models: Sequence[Any], stream: int) -> OnDevices:
        data = self._rng(_CHUNK, stream).integers(2**32, size=(len(models), 2), dtype=np.uint32)
        return self.executor.place(list(zip(data, folded(list(models)), strict=True)))

    def _outside_jit(self, function: Any, stream: int, index: int, *arguments: Any) -> Any:
        rng = self._rng(stream, index)
        with self._on_the_host():
            made = self.recipe.outside_jit(function, rng, self.model, *arguments)
        return self.executor.agreed(made)

    @contextlib.contextmanager
    def _on_the_host(self) -> Iterator[None]:
        # Small matrices: one thread is faster, and the same on any machine.
        with threadpool_limits(1), jax.default_device(self.executor.local_device):
            yield

    def _rng(self, stream: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, index])
