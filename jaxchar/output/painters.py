"""Writes every figure, in other processes if it can, since Matplotlib uses one core in each."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

from jaxchar.history.findings import Findings
from jaxchar.output import figures
from jaxchar.output.text import file_stems
from jaxchar.presentation.exhibits import Exhibit

FOLDER = "figures"
_WARM_UP_NICENESS = 5

_pool: ProcessPoolExecutor | None = None


def start(number: int) -> None:
    """By forking, which is safe only on Linux, and only before JAX has started its threads."""
    global _pool
    if sys.platform == "linux" and number:
        try:
            _pool = ProcessPoolExecutor(number, multiprocessing.get_context("fork"), _prepare)
            _pool.submit(int)  # The first job forks them all.
        except (OSError, NotImplementedError):  # Some containers have no semaphores.
            _pool = None


@contextlib.contextmanager
def painting(findings: Findings, results: Path, *, overall: bool = False) -> Iterator[None]:
    """Meanwhile, draw the figures not yet in `results`: each record's, and those `overall`."""
    stems: dict[str | None, str] = {None: ""} if overall else {}
    stems |= {name: f"{stem}." for name, stem in file_stems(findings.run["records"]).items()}
    jobs: deque[tuple[str, tuple[Findings, str | None, str], Future | None]] = deque()
    for name, stem in stems.items():
        kinds = (exhibit.kind for exhibit in _exhibits(findings, name))
        if missing := [k for k in kinds if not (results / FOLDER / f"{stem}{k}.png").exists()]:
            own = _alone(findings, name) if name else Findings(findings.tables, {}, findings.run)
            jobs.extend((stem, (own, name, kind), _submit(own, name, kind)) for kind in missing)
    try:
        yield
        (results / FOLDER).mkdir(exist_ok=True)
        while jobs:
            stem, order, job = jobs.popleft()
            is_painted = job is not None and not isinstance(job.exception(), BrokenExecutor)
            for ending, data in (job.result() if job and is_painted else _paint(*order)).items():
                (results / FOLDER / f"{stem}{ending}").write_bytes(data)
    finally:  # Or an interrupted command would wait for them all.
        for job in filter(None, (job for *_, job in jobs)):
            job.cancel()


def _alone(findings: Findings, record: str) -> Findings:
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    return Findings(
        tables, {}, findings.run | {"records": {record: findings.run["records"][record]}}
    )


def _submit(*order: Any) -> Future[dict[str, bytes]] | None:
    try:
        return _pool.submit(_paint, *order) if _pool else None
    except BrokenExecutor:
        return None


def _exhibits(findings: Findings, record: str | None) -> Iterator[Exhibit]:
    return figures.lake_figures(findings, record) if record else figures.overall_figures(findings)


def _paint(findings: Findings, record: str | None, kind: str) -> dict[str, bytes]:
    return next(one for one in _exhibits(findings, record) if one.kind == kind).files("png", "pdf")


def _prepare() -> None:
    """Signals are for the command to handle. A painter ends when the command does."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
    (warming := threading.Thread(target=_warm_up)).start()
    warming.join()


def _warm_up() -> None:
    """A first figure loads the fonts and much of Matplotlib, on whatever the fit leaves idle."""
    with contextlib.suppress(OSError):
        os.nice(_WARM_UP_NICENESS)  # On Linux it is this thread's alone, so painting is not slowed.
    Exhibit("", "", 1, lambda figure: figure.subplots()).files("png", "pdf")
