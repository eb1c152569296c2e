"""Runs samplers for an analysis: on which devices, with what progress reports and checkpoints."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxchar.sampling.devices import Executor
from jaxchar.sampling.diagnostics import Diagnostics
from jaxchar.sampling.driver import Draws, Driver, Run, Sampler, Schedule
from jaxchar.sampling.serialise import run_from_arrays, run_to_arrays
from jaxchar.settings import Settings

_LEAST_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVE = 20  # So that saving takes at most a twentieth of the time.


class Progress(NamedTuple):
    """`total` is None while sampling, which ends when it converges."""

    stage: str
    done: int
    total: int | None
    diagnostics: Diagnostics | None = None


class Checkpoints(Protocol):
    def load(self, name: str) -> Mapping[str, np.ndarray] | None: ...

    def save(self, name: str, arrays: Mapping[str, np.ndarray]) -> None: ...


class Session:
    def __init__(
        self,
        settings: Settings,
        report: Callable[[Progress], None] | None = None,
    ) -> None:
        self.settings = settings
        self.executor = Executor(settings.device, settings.precision)
        self.report = report or (lambda _: None)
        self.checkpoints: Checkpoints | None = None

    def schedule(self, usual_chains: int, usual_cap: int = 250_000, **lengths: Any) -> Schedule:
        settings = self.settings
        chains, cap = settings.chains or usual_chains, settings.max_sweeps or usual_cap
        return Schedule(chains, cap, settings.min_ess, settings.max_rhat, **lengths)

    def sample(
        self,
        stage: str,
        sampler: Sampler,
        model: Any,
        schedule: Schedule,
        diagnose: Callable[[Draws], Diagnostics],
        seed: int,
    ) -> Run:
        """Run to convergence or the cap, carrying on from any checkpoint of this `stage`."""
        driver = Driver(self.executor, sampler, model, schedule, seed)
        run = driver.start()
        if (saved := self.recall(stage)) is not None:
            run = run_from_arrays(saved, run)
        next_save = 0.0
        while not run.finished:
            checked = run.diagnostics if run.diagnostics.ess_min else None
            self.report(Progress(stage, run.sweeps, None, checked))
            driver.advance(run, diagnose)
            if run.finished or time.monotonic() >= next_save:
                began = time.monotonic()
                self.remember(stage, run_to_arrays(run))
                cost = time.monotonic() - began
                next_save = began + max(_LEAST_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * cost)
        self.report(Progress(stage, run.sweeps, run.sweeps, run.diagnostics))
        return run

    def recall(self, stage: str) -> Mapping[str, np.ndarray] | None:
        return self.checkpoints.load(stage) if self.checkpoints else None

    def remember(self, stage: str, arrays: Mapping[str, np.ndarray]) -> None:
        if self.checkpoints:
            self.checkpoints.save(stage, arrays)
