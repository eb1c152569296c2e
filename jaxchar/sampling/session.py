"""Runs samplers for an analysis: on which devices, side by side, with progress and checkpoints."""

from __future__ import annotations

import contextlib
import copy
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from jaxchar import machine
from jaxchar.errors import InputError
from jaxchar.options import CommonOptions

if TYPE_CHECKING:
    from jaxchar.sampling.diagnostics import Diagnostics
    from jaxchar.sampling.runtime.driver import Diagnose, Run, Schedule
    from jaxchar.sampling.runtime.rivals import ProbabilityOfFire
    from jaxchar.sampling.state import Recipe


_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVE = 20  # So that saving takes at most a twentieth of the time.
_SECONDS_BETWEEN_WAKES = 0.1

MethodOptions = TypeVar("MethodOptions", bound=CommonOptions)
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Progress(NamedTuple):
    """`total` is None while sampling, which ends when it converges."""

    stage: str
    done: int
    total: int | None
    diagnostics: Diagnostics | None = None
    note: str = ""


class Checkpoints(Protocol):
    def load(self, name: str) -> Mapping[str, np.ndarray] | None: ...

    def save(self, name: str, arrays: Mapping[str, np.ndarray]) -> None: ...


class _WithoutJax:
    """Stands in for the executor, where a method works in NumPy."""

    takes_batches = False
    on_own_device = contextlib.nullcontext

    @property
    def concurrent_jobs(self) -> int:
        return machine.concurrent_jobs()

    def describe(self) -> dict[str, Any]:
        return {"platform": "cpu", "kind": "cpu", "count": 1}

    def agreed(self, value: Any) -> Any:
        return value


class Session(Generic[MethodOptions]):
    """`settings` are the method's options."""

    def __init__(
        self,
        settings: MethodOptions,
        report: Callable[[Progress], None] | None = None,
        max_minutes: float | None = None,
    ) -> None:
        self.settings = settings
        self.executor: Any = _WithoutJax()
        if settings.uses_jax:
            from jaxchar.sampling.runtime.devices import Executor

            self.executor = Executor(settings.device, settings.precision)
        self.report = report or (lambda _: None)
        self.checkpoints: Checkpoints | None = None
        self._deadline = None if max_minutes is None else time.monotonic() + 60 * max_minutes

    def is_out_of_time(self) -> bool:
        """Every host must ask at the same step."""
        deadline = self._deadline
        return deadline is not None and bool(self.executor.agreed(time.monotonic() >= deadline))

    def schedule(self, chains: int, replicas: int, cap: int = 250_000, **others: Any) -> Schedule:
        """The settings, where they are given, override these usual values."""
        from jaxchar.sampling.runtime.driver import Schedule

        given = self.settings
        return Schedule(
            given.chains or chains,
            given.replicas or replicas,
            given.max_sweeps or cap,
            given.min_ess,
            given.max_rhat,
            **others,
        )

    def sample(
        self,
        stage: str,
        recipe: Recipe,
        model: Any,
        schedule: Schedule,
        diagnose: Diagnose,
        p_fire: ProbabilityOfFire | None = None,
    ) -> Run:
        """Run to convergence or a limit, carrying on from any checkpoint of this `stage`."""
        from jaxchar.sampling.runtime.driver import Driver, from_arrays, to_arrays

        driver = Driver(self.executor, recipe, model, schedule, self.settings.seed, p_fire)
        run = driver.start()
        if (saved := self.recall(stage)) is not None:
            fresh = driver.chains()
            try:
                run, chains = from_arrays(saved, fresh, recipe.kept(fresh.state.position))
            except KeyError as error:
                raise InputError(
                    f"Cannot resume {stage}: its checkpoint lacks {error}, so another version of "
                    "jaxchar wrote it. Start again with --overwrite and without --resume."
                ) from error
            driver.place(run, chains)
        next_save = 0.0
        while not run.finished:
            checked = run.diagnostics if run.diagnostics.ess_min else None
            self.report(Progress(stage, run.sweeps, None, checked, run.trouble))
            driver.advance(run, diagnose)
            # Saving fetches the chains, which all hosts must do together.
            is_late = not run.finished and self.is_out_of_time()
            is_due = run.finished or is_late or time.monotonic() >= next_save
            if self.checkpoints and self.executor.agreed(is_due):
                began = time.monotonic()
                self.remember(stage, to_arrays(run, driver.chains()))
                cost = time.monotonic() - began
                next_save = began + max(_LEAST_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * cost)
            if is_late:
                run = driver.cut_short(run, diagnose)
                break
        self.report(Progress(stage, run.sweeps, run.sweeps, run.diagnostics, run.trouble))
        return run

    def recall(self, stage: str) -> Mapping[str, np.ndarray] | None:
        return self.checkpoints.load(stage) if self.checkpoints else None

    def remember(self, stage: str, arrays: Mapping[str, np.ndarray]) -> None:
        if self.checkpoints:
            self.checkpoints.save(stage, arrays)


def side_by_side(
    work: Callable[[Item, Session], Outcome], items: Sequence[Item], session: Session, stage: str
) -> list[Outcome]:
    """`work` on each item, in order.

    No result depends on what runs beside it, but for rounding where they go as one call.
    """
    if len(items) == 1:
        return [work(items[0], session)]
    stopping, lock, done = threading.Event(), threading.Lock(), 0

    def report(progress: Progress | None = None, finished: int = 0) -> None:
        nonlocal done
        if stopping.is_set():
            raise CancelledError
        with lock:
            done += finished
            about = (None, "") if progress is None else (progress.diagnostics, progress.stage)
            session.report(Progress(stage, done, len(items), *about))

    def work_on(item: Item) -> Outcome:
        try:
            with session.executor.on_own_device():
                outcome = work(item, inner)
        finally:
            if together:
                together.finish_one()
        report(finished=1)
        return outcome

    inner = copy.copy(session)
    inner.report = report
    together, workers = None, session.executor.concurrent_jobs
    if session.executor.takes_batches:
        from jaxchar.sampling.runtime.lockstep import MOST_FITS, Lockstep

        inner.executor = together = Lockstep(session.executor, len(items))
        workers = MOST_FITS
    if workers == 1:
        return list(map(work_on, items))
    # The limit is the whole process's, so it is set before any thread can lift it.
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            outcomes = []
            for job in [pool.submit(work_on, item) for item in items]:
                # Windows delivers Ctrl-C only to a thread that wakes.
                while not wait([job], _SECONDS_BETWEEN_WAKES).done:
                    pass
                outcomes.append(job.result())
            return outcomes
        finally:
            stopping.set()
            pool.shutdown(wait=False, cancel_futures=True)
            if together:
                together.close()
