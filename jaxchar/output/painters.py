"""Other processes that draw records' figures, since Matplotlib uses only one core in each."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from pathlib import Path

from jaxchar.analysis.findings import Findings
from jaxchar.output import figures
from jaxchar.output.text import file_stems

FOLDER = "figures"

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
def painting(findings: Findings, results: Path) -> Iterator[None]:
    """Meanwhile, draw each record's figures that are not yet in the folder `results`."""
    jobs: deque[tuple[str, tuple[Findings, str], Future | None]] = deque()
    for name, stem in file_stems(findings.run["records"]).items():
        kinds = (exhibit.kind for exhibit in figures.lake_figures(findings, name))
        missing = [kind for kind in kinds if not (results / FOLDER / f"{stem}.{kind}.png").exists()]
        if missing:
            own = _alone(findings, name)
            jobs.extend((stem, (own, kind), _submit(own, kind)) for kind in missing)
    try:
        yield
        while jobs:
            stem, order, job = jobs.popleft()
            is_painted = job is not None and not isinstance(job.exception(), BrokenExecutor)
            write(job.result() if job and is_painted else _paint(*order), results, f"{stem}.")
    finally:  # Or an interrupted command would wait for them all.
        for job in filter(None, (job for *_, job in jobs)):
            job.cancel()


def _alone(findings: Findings, record: str) -> Findings:
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    return Findings(
        tables, {}, findings.run | {"records": {record: findings.run["records"][record]}}
    )


def _submit(findings: Findings, kind: str) -> Future[dict[str, bytes]] | None:
    try:
        return _pool.submit(_paint, findings, kind) if _pool else None
    except BrokenExecutor:
        return None


def write(files: dict[str, bytes], results: Path, prefix: str) -> None:
    (results / FOLDER).mkdir(exist_ok=True)
    for ending, data in files.items():
        (results / FOLDER / f"{prefix}{ending}").write_bytes(data)


def _paint(findings: Findings, kind: str) -> dict[str, bytes]:
    exhibits = figures.lake_figures(findings, *findings.run["records"])
    return figures.rendered(exhibit for exhibit in exhibits if exhibit.kind == kind)


def _prepare() -> None:
    """Signals are for the command to handle. A painter ends when the command does."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
    for module in ("matplotlib.figure", "matplotlib.backends.backend_pdf"):
        importlib.import_module(module)
