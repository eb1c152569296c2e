"""One model's fit on an executor: its checkpoints, and the path with bridges if it will not mix."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import jax
import numpy as np
import scipy.linalg  # noqa: F401  XLA calls its LAPACK, whose threads are to be limited too.
from threadpoolctl import ThreadpoolController

from jaxchar.model.arrays import cast, stack
from jaxchar.model.counts import folded
from jaxchar.sampling import chunks, engine
from jaxchar.sampling.chunks import Chains, Draws
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.engine import Tuned
from jaxchar.sampling.runtime import programs, rivals
from jaxchar.sampling.runtime.devices import Executor, OnDevices, unstack
from jaxchar.sampling.runtime.driver import Driver, Run, Stage, Task
from jaxchar.sampling.runtime.rivals import Rivals
from jaxchar.sampling.search import score_cells

_TREES = ("kept", "visited", "rivals")
_PLAIN = [f.name for f in fields(Run) if f.name not in (*_TREES, "cells")]
_CELLS = "cells: "
_RIVALS, _BRIDGE, _SCOUT = range(3)


class OnExecutor:
    """An `engine.Place` outside any `jit`: groups go to the executor, the rest to one device."""

    def __init__(self, executor: Executor, is_traceable: bool) -> None:
        self.executor, self._is_traceable, self.share = executor, is_traceable, executor.share
        self._libraries: ThreadpoolController | None = None

    @contextlib.contextmanager
    def at_home(self) -> Iterator[None]:
        with jax.enable_x64(self.executor.dtype == np.float64), self.executor.on_own_device():
            yield

    def one_thread(self) -> Any:
        """For small matrices it is faster, and gives the same on any machine."""
        self._libraries = self._libraries or ThreadpoolController()
        return self._libraries.limit(limits=1)

    def compiled(self, function: Callable[..., Any]) -> programs.Program:
        return programs.jit(function, **programs.quick(int(function is not engine.first_chains)))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self.at_home(), self.one_thread():
            if self._is_traceable:
                given = jax.device_put(cast(arguments, self.executor.dtype))
                made = jax.device_get(self.compiled(function)(*given))
            else:
                made = function(*arguments)
        return self.executor.agreed(made)

    def place(self, groups: Any) -> OnDevices:
        return self.executor.place(unstack(groups, len(jax.tree.leaves(groups)[0])))

    def fetch(self, placed: OnDevices) -> Any:
        return stack(self.executor.fetch(placed))

    def each(self, function: Callable[..., Any], states: Any, groups: Any, shared: Any) -> Any:
        states, outputs = self.executor.advance(function, states, groups, shared)
        return states, stack(outputs)

    def while_loop(self, goes_on: Callable[[Any], Any], body: Callable, state: Any) -> Any:
        while goes_on(state):
            state = body(state)
        return state


class Alone(Driver):
    """The chains and the proposals stay on the devices from chunk to chunk."""

    def __init__(self, executor: Executor, task: Task) -> None:
        super().__init__(executor, task)
        self.on = OnExecutor(executor, task.recipe.is_traceable)
        self._chains: Any = None
        self._tuned: Any = None
        if task.recipe.is_traceable and executor.is_threaded:
            self._compile_ahead()

    def _compile_ahead(self) -> None:
        """Compiling takes longer than a usual fit, so all of its programs compile side by side."""
        layout, model, search = cast(self.problem, self.executor.dtype)
        order = cast(self.order(Stage.START), self.executor.dtype)
        with self.on.at_home():
            chains = self.on.compiled(engine.first_chains).ahead(layout, model, order.key)
            proposals = self.on.compiled(engine.learnt).ahead(layout, model, chains.training, order)
            group = jax.tree.map(
                lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype),
                (chains, engine.own_penalties(layout, model)),
            )
            shared = (layout, folded(model), proposals, order)
            programs.jit(engine.group_chunk, **programs.ONE_CORE).ahead(*group, shared)
            if search is not None:
                draws, _ = engine.blank_cells(search, chains.state.position)
                self.on.compiled(score_cells).ahead(search, model, draws)

    def advance(self) -> None:
        """As far as the end of the next chunk, or of the run."""
        stage = None
        while stage is not Stage.SWEEP and (stage := self.next_stage()) is not Stage.DONE:
            if stage is Stage.RESTART:
                self._restart()
            else:
                self.took(stage, self.work(stage))

    def work(self, stage: Stage) -> Any:
        on, problem, order = self.on, self.problem, self.order(stage)
        output: Any = None
        if stage is Stage.START:
            self._chains = engine.start(on, problem, order)
        elif stage is Stage.TUNE:
            self._tuned = None  # Free the old proposals first.
            self._tuned = self._with_bridge(engine.tune(on, problem, self._chains, order))
        elif stage is Stage.SEARCH:
            output = engine.search(on, problem, self._chains, self._tuned, order)
        else:
            tuned = self._with_scans(self._tuned)
            self._chains, output = engine.sweep(on, problem.layout, self._chains, tuned, order)
        return output

    def _with_bridge(self, tuned: Tuned) -> Tuned:
        run, bridged = self.run, self.task.recipe.bridged
        if not (bridged and run.rivals and run.rivals.disputed.any()):
            return tuned
        rng, model = self.rng(Stage.RESTART, _BRIDGE, run.tunings), self.problem.model_at(run.cell)
        with self.on.at_home(), self.on.one_thread():
            proposals = bridged(rng, model, jax.device_get(tuned.proposals), run.rivals)
        return tuned._replace(proposals=self.on.share(self.executor.agreed(proposals)))

    def _with_scans(self, tuned: Tuned) -> Tuned:
        if not ((with_scans := self.task.recipe.with_scans) and self.run.scans):
            return tuned
        scans = self.on.share(np.rint(self.run.scans).astype(int))
        return tuned._replace(proposals=with_scans(tuned.proposals, scans))

    def chains(self) -> Chains:
        """Every lane, fetched from the devices."""
        return chunks.all_lanes(self.on.fetch(self._chains))

    def carry_on(self, run: Run, chains: Chains) -> None:
        self.run, self.is_started, self.is_tuned = run, True, False
        self._chains = self.on.place(chunks.in_groups(chains, self.problem.layout.lanes))

    def _restart(self) -> None:
        """The chains have found modes that the proposals lack, or that the ladder cannot join."""
        run, schedule, chains = self.run, self.schedule, self.chains()
        run.restarts += 1
        if p_fire := self.task.p_fire:
            for number in range(schedule.scouts if run.restarts == 1 else 0):
                run.visited += self._scout(number)
            rng = self.rng(Stage.RESTART, _RIVALS, run.restarts)
            modes = rivals.gather(rng, p_fire, run.draws, run.visited, run.rivals)
            run.rivals = modes._replace(disputed=self.executor.agreed(modes.disputed))
        if run.restarts >= schedule.first_heated and 2 * run.replicas <= schedule.most_replicas:
            can_halve = run.chains % 2 == 0 and run.chains >= 2 * schedule.least_chains
            merged, before = 2 if can_halve and run.replicas > 2 else 1, run.replicas
            run.chains, run.replicas = run.chains // merged, 2 * before
            chain, rung = np.divmod(np.arange(run.chains * run.replicas), run.replicas)
            lanes = (merged * chain + rung % merged) * before + rung // 2
            chains = chunks.all_lanes(chunks.in_groups(chains, lanes[None]))
        run.visited, run.overlooked, run.must_restart = [], [], False
        run.kept, run.kept_sweeps, run.next_check, run.passed_at = [], 0, 0, 0
        run.round, run.tunings = len(schedule.warm_up) - 1, run.tunings + 1
        self.carry_on(run, chains._replace(training=chains.reservoir))

    def _scout(self, number: int) -> list[Draws]:
        """A warm-up from other starts. Where there are two modes there may be more."""
        seed = int(self.rng(Stage.RESTART, _SCOUT, number).integers(2**63))
        model = self.problem.model_at(self.run.cell)
        scout = Alone(self.executor, self.task._replace(model=model, seed=seed, searching=None))
        while not scout.is_warm:
            scout.advance()
        return scout.run.visited

    @property
    def can_be_saved(self) -> bool:
        """The search takes the last round's proposals, which a checkpoint could not give back."""
        return self.next_stage() is not Stage.SEARCH

    def to_arrays(self) -> dict[str, np.ndarray]:
        run = self.run
        arrays = {name: np.asarray(getattr(run, name)) for name in _PLAIN}
        arrays |= {_CELLS + name: column for name, column in run.cells.items()}
        arrays["lengths"] = np.array([len(run.kept), len(run.visited), run.rivals is not None])
        leaves = jax.tree.leaves([self.chains(), *(getattr(run, name) for name in _TREES)])
        return arrays | {f"leaf{number}": leaf for number, leaf in enumerate(leaves)}

    def from_arrays(self, arrays: Mapping[str, np.ndarray]) -> None:
        """A fresh start supplies the structure."""
        self.work(Stage.START)
        fresh = self.chains()
        empty = Draws(self.task.recipe.kept(fresh.state.position), np.empty(0))
        kept, visited, has_rivals = map(int, arrays["lengths"])
        structure: Any = jax.tree.structure(
            [fresh, [empty] * kept, [empty] * visited, Rivals(*empty) if has_rivals else None]
        )
        leaves = (arrays[f"leaf{number}"] for number in range(structure.num_leaves))
        chains, *trees = structure.unflatten(leaves)
        values = {name: arrays[name].tolist() for name in _PLAIN}
        values["diagnostics"] = Diagnostics(*values["diagnostics"])
        values["cells"] = {
            name.removeprefix(_CELLS): arrays[name] for name in arrays if name.startswith(_CELLS)
        }
        self.carry_on(Run(**values, **dict(zip(_TREES, trees, strict=True))), chains)
