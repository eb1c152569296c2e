"""A batch on accelerators: the fit's stages under `vmap`, over slots that are refilled.

Each stage runs for every slot, and those that did not ask for it keep what they had. So a lake's
draws do not depend on its companions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxchar.backend import FAULTS_OF_A_RECORD
from jaxchar.model.arrays import cast
from jaxchar.sampling import chunks, engine
from jaxchar.sampling.chunks import Chains
from jaxchar.sampling.engine import Traced
from jaxchar.sampling.runtime.devices import MOST_SLOTS, Executor, OnDevices, Transition
from jaxchar.sampling.runtime.driver import Driver, Run, Stage, Task
from jaxchar.sampling.state import select

# A stage holds the old state and the new, and the search many copies of the chains.
_BYTES_OVER_STATE = 16
# New lakes need tunings, which every slot pays for, so they enter in cohorts.
_LEAST_FREE_SHARE = 0.25


class HeadStart(NamedTuple):
    """A run as it left its slot. Only one that must go on alone has `chains`."""

    run: Run
    chains: Chains | None

    @property
    def is_finished(self) -> bool:
        return self.run.finished


def _start(chains: Any, given: Any, _: Any) -> tuple[Any, Any]:
    problem, (order, is_asked) = given
    return select(is_asked, engine.start(Traced(), problem, order), chains), ()


def _tune(tuned: Any, given: Any, _: Any) -> tuple[Any, Any]:
    problem, chains, (order, is_asked) = given
    return select(is_asked, engine.tune(Traced(), problem, chains, order), tuned), ()


def _search(nothing: Any, given: Any, _: Any) -> tuple[Any, Any]:
    problem, chains, tuned, (order, _) = given
    return nothing, engine.search(Traced(), problem, chains, tuned, order)


def _sweep(chains: Any, given: Any, layout: Any) -> tuple[Any, Any]:
    tuned, (order, is_asked) = given
    moved, draws = engine.sweep(Traced(), layout, chains, tuned, order)
    return select(is_asked, moved, chains), draws


TRANSITIONS: dict[Stage, Transition] = {
    Stage.START: _start,
    Stage.SEARCH: _search,
    Stage.TUNE: _tune,
    Stage.SWEEP: _sweep,
}


def arguments(stage: Stage, problem: Any, chains: Any, tuned: Any, order: Any) -> tuple[Any, Any]:
    """What the stage's transition replaces, and what else it is given."""
    return {
        Stage.START: (chains, (problem, order)),
        Stage.SEARCH: ((), (problem, chains, tuned, order)),
        Stage.TUNE: (tuned, (problem, chains, order)),
        Stage.SWEEP: (chains, (tuned, order)),
    }[stage]


def outlines(executor: Executor, driver: Driver) -> tuple[Any, Any]:
    """The shapes of one slot's chains and of its tuning."""

    def first_stages(problem: Any, order: Any) -> tuple[Any, Any]:
        chains = engine.start(Traced(), problem, order)
        return chains, engine.tune(Traced(), problem, chains, order)

    given = cast((driver.problem, driver.order(Stage.START)), executor.dtype)
    with jax.enable_x64(executor.dtype == np.float64):
        return jax.eval_shape(first_stages, *given)


def count_slots(executor: Executor, outline: Any, lakes: int) -> int:
    held = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(outline))
    most = MOST_SLOTS * len(executor.devices)
    return executor.batch_size(_BYTES_OVER_STATE * held, min(lakes, most))


class _Slots:
    """For lakes of one size. All but their orders stays on the devices until they leave."""

    def __init__(self, executor: Executor, first: Driver, lakes: int) -> None:
        self.executor, self.layout = executor, first.problem.layout
        outline = outlines(executor, first)
        self.size = count_slots(executor, outline, lakes)
        self.drivers: dict[int, Driver] = {}
        self._failed: list[int] = []
        self._chains, self._tuned = (executor.zeros(part, self.size).trees for part in outline)
        # An empty slot holds any lake of its size, and is never asked for anything.
        self._problems, self._idle = [first.problem] * self.size, first.order(Stage.START)

    @property
    def free(self) -> list[int]:
        return [slot for slot in range(self.size) if slot not in self.drivers]

    def fill(self, drivers: Mapping[int, Driver]) -> None:
        self.drivers |= drivers
        for slot, driver in drivers.items():
            self._problems[slot] = driver.problem
        self._placed = self.executor.place(self._problems).trees

    def advance(self) -> None:
        """Every lake goes to the end of its next chunk."""
        for stage, transition in TRANSITIONS.items():
            asking = {s: d for s, d in self.drivers.items() if d.next_stage() is stage}
            if asking:
                orders = [(self._idle, False)] * self.size
                for slot, driver in asking.items():
                    orders[slot] = driver.order(stage), True
                outputs = self._run(stage, transition, self.executor.place(orders).trees)
                for slot, driver in asking.items():
                    try:
                        driver.took(stage, outputs[slot])
                    except FAULTS_OF_A_RECORD:  # It will meet the same alone, and say so there.
                        self._failed.append(slot)
                        del self.drivers[slot]

    def _run(self, stage: Stage, transition: Transition, orders: Any) -> list[Any]:
        state, given = arguments(stage, self._placed, self._chains, self._tuned, orders)
        placed = OnDevices(state, self.size), OnDevices(given, self.size)
        new, outputs = self.executor.advance(transition, *placed, self.layout)
        if stage is Stage.TUNE:
            self._tuned = new.trees
        elif stage is not Stage.SEARCH:
            self._chains = new.trees
        return outputs

    def release(self, is_late: bool) -> dict[int, HeadStart | None]:
        """Those that have finished or need a bridge; and once time is up, those that are slow."""
        leaving = {
            slot: driver.run
            for slot, driver in self.drivers.items()
            if driver.next_stage() in (Stage.DONE, Stage.RESTART)
            or (is_late and driver.run.kept_sweeps >= driver.schedule.patience)
        }
        going_on = [slot for slot, run in leaving.items() if not run.finished]
        fetched = self.executor.fetch(OnDevices(self._chains, self.size)) if going_on else []
        chains = {slot: chunks.all_lanes(fetched[slot]) for slot in going_on}
        self.drivers = {slot: d for slot, d in self.drivers.items() if slot not in leaving}
        failed, self._failed = dict.fromkeys(self._failed), []
        return failed | {slot: HeadStart(run, chains.get(slot)) for slot, run in leaving.items()}


def run_in_slots(
    executor: Executor,
    tasks: Mapping[int, Callable[[], Task]],
    is_out_of_time: Callable[[], bool],
) -> Iterator[tuple[int, dict[str, HeadStart]]]:
    """Each task's number as it leaves, with its head start by name; or with none, if time ran out.

    A task is made once to learn its size and again as it enters, so that waiting costs no memory.
    """
    alike, has_begun = defaultdict(list), False
    for number, make in tasks.items():
        leaves, structure = jax.tree.flatten(Driver(executor, make()).problem)
        alike[structure, *(leaf.shape for leaf in leaves)].append(number)
    for waiting in alike.values():
        slots, held = None, dict[int, tuple[int, str]]()
        while True:
            is_late = has_begun and is_out_of_time()
            if waiting and not is_late:
                slots = slots or _Slots(
                    executor, Driver(executor, tasks[waiting[0]]()), len(waiting)
                )
                if len(slots.free) >= _LEAST_FREE_SHARE * slots.size:
                    entering = dict(zip(slots.free, waiting, strict=False))
                    drivers = {slot: Driver(executor, tasks[n]()) for slot, n in entering.items()}
                    held |= {slot: (n, drivers[slot].task.name) for slot, n in entering.items()}
                    waiting, has_begun = waiting[len(entering) :], True
                    slots.fill(drivers)
            if not (slots and slots.drivers):
                break
            slots.advance()
            for slot, head_start in slots.release(is_late).items():
                number, name = held.pop(slot)
                yield number, {name: head_start} if head_start else {}
        yield from ((number, {}) for number in waiting)
