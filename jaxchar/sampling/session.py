"""Runs samplers for an analysis: on which devices, side by side, with progress and checkpoints."""

from __future__ import annotations

import contextlib
import copy
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from jaxchar import machine, pool
from jaxchar.backend import FAULTS_OF_A_RECORD
from jaxchar.errors import InputError
from jaxchar.options import CommonOptions

if TYPE_CHECKING:
    from jaxchar.sampling.diagnostics import Diagnostics
    from jaxchar.sampling.runtime.driver import Run, Schedule, Task


_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVE = 20  # So that saving takes at most a twentieth of the time.

MethodOptions = TypeVar("MethodOptions", bound=CommonOptions)
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Ahead = tuple[int, Mapping[str, Any]]
"""An item's number in a batch, and what has been done for it, by stage."""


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
    """Stands in for the executor, where the work that is left is NumPy's."""

    takes_batches = False
    on_own_device = contextlib.nullcontext

    def __init__(self, description: dict[str, Any]) -> None:
        self._description = description

    @property
    def concurrent_jobs(self) -> int:
        return machine.concurrent_jobs()

    def describe(self) -> dict[str, Any]:
        return self._description

    def agreed(self, value: Any) -> Any:
        return value


def _silently(_: Progress) -> None:
    pass


class Session(Generic[MethodOptions]):
    """`settings` are the method's options. `ahead` is what a batch has done for one record."""

    def __init__(
        self,
        settings: MethodOptions,
        report: Callable[[Progress], None] | None = None,
        max_minutes: float | None = None,
    ) -> None:
        self.settings = settings
        self.executor: Any = _WithoutJax({"platform": "cpu", "kind": "cpu", "count": 1})
        if settings.uses_jax:
            from jaxchar.sampling.runtime.devices import Executor

            self.executor = Executor(settings.device, settings.precision)
        self.report = report or _silently
        self.ahead: Mapping[str, Any] = {}
        self.checkpoints: Checkpoints | None = None
        self._deadline = None if max_minutes is None else time.monotonic() + 60 * max_minutes

    def for_helper(self) -> Session[MethodOptions]:
        """A copy that can be sent to another process, and that needs no device."""
        sent = copy.copy(self)
        sent.executor, sent.report = _WithoutJax(self.executor.describe()), _silently
        return sent

    def with_own_devices(self) -> Session[MethodOptions]:
        """In that process, if it has devices of its own."""
        if not self.ahead:
            self.executor = Session(self.settings).executor
        return self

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

    def sample(self, task: Task) -> Run:
        """Run to convergence or a limit, carrying on from any head start or checkpoint."""
        from jaxchar.sampling.runtime.alone import Alone

        stage, head_start = task.name, self.ahead.get(task.name)
        if head_start and head_start.is_finished:
            return head_start.run
        driver = Alone(self.executor, task)
        if head_start:
            driver.carry_on(*head_start)
        elif (saved := self.recall(stage)) is not None:
            try:
                driver.from_arrays(saved)
            except KeyError as error:
                raise InputError(
                    f"Cannot resume {stage}: its checkpoint lacks {error}, so another version of "
                    "jaxchar wrote it. Start again with --overwrite and without --resume."
                ) from error
        run, next_save = driver.run, 0.0
        while not run.finished:
            checked = run.diagnostics if run.diagnostics.ess_min else None
            self.report(Progress(stage, run.sweeps, None, checked, run.trouble))
            driver.advance()
            # Saving fetches the chains, which all hosts must do together.
            is_late = not (run.finished or driver.holds_out) and self.is_out_of_time()
            is_due = run.finished or is_late or time.monotonic() >= next_save
            is_due &= driver.can_be_saved
            if self.checkpoints and self.executor.agreed(is_due):
                began = time.monotonic()
                self.remember(stage, driver.to_arrays())
                cost = time.monotonic() - began
                next_save = began + max(_LEAST_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * cost)
            if is_late:
                run = driver.cut_short()
                break
        checked = run.diagnostics if run.diagnostics.ess_min else None
        self.report(Progress(stage, run.sweeps, run.sweeps, checked, run.trouble))
        return run

    def sample_together(self, tasks: Sequence[Callable[[], Task]]) -> Iterator[Ahead]:
        """In slots on the devices. One that has a checkpoint, or a fault, is left to go alone."""
        from jaxchar.sampling.runtime.slots import run_in_slots

        fresh = {}
        for number, make in enumerate(tasks):
            with contextlib.suppress(*FAULTS_OF_A_RECORD):
                if self.recall(make().name) is None:
                    fresh[number] = make
        yield from run_in_slots(self.executor, fresh, self.is_out_of_time)
        yield from ((number, {}) for number in range(len(tasks)) if number not in fresh)

    def recall(self, stage: str) -> Mapping[str, np.ndarray] | None:
        return self.checkpoints.load(stage) if self.checkpoints else None

    def remember(self, stage: str, arrays: Mapping[str, np.ndarray]) -> None:
        if self.checkpoints:
            self.checkpoints.save(stage, arrays)


def side_by_side(
    work: Callable[[Item, Session], Outcome],
    items: Sequence[Item],
    session: Session,
    stage: str,
    together: Callable[[Sequence[Item], Session], Iterable[Ahead]] | None = None,
) -> list[Outcome]:
    """`work` on each item, in order. No result depends on what runs beside it, but for rounding.

    On accelerators, `together` first does their part for many items at once.
    """
    if len(items) <= 1:
        return [work(item, session) for item in items]
    stopping, lock, outcomes = threading.Event(), threading.Lock(), dict[int, Outcome]()

    def report(progress: Progress | None = None) -> None:
        if stopping.is_set():
            raise CancelledError
        with lock:
            about = (None, "") if progress is None else (progress.diagnostics, progress.stage)
            session.report(Progress(stage, len(outcomes), len(items), *about))

    def work_on(number: int, ahead: Mapping[str, Any]) -> None:
        inner = copy.copy(session)
        inner.report, inner.ahead = report, ahead
        with session.executor.on_own_device():
            outcomes[number] = work(items[number], inner)
        report()

    report()
    ready: Iterable[Ahead] = ((number, {}) for number in range(len(items)))
    if together and session.executor.takes_batches:
        ready = together(items, session)
    # The limit is the whole process's, so it is set before any thread can lift it.
    with threadpool_limits(1):
        pool.for_each(work_on, ready, session.executor.concurrent_jobs, stopping)
    return [outcomes[number] for number in range(len(items))]
