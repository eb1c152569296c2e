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
def painting(findings: Findings, results: Path, *, wanted: bool = True) -> Iterator[None]:
    """Meanwhile, draw the figures of each record that has none in the folder `results`."""
    jobs: deque[tuple[str, Findings, Future | None]] = deque()
    for name, stem in file_stems(findings.run["records"]).items():
        if wanted and not (results / FOLDER / f"{stem}.history.png").exists():
            own = _alone(findings, name)
            jobs.append((stem, own, _submit(own)))
    try:
        yield
        while jobs:
            stem, own, job = jobs.popleft()
            is_painted = job is not None and not isinstance(job.exception(), BrokenExecutor)
            write(job.result() if job and is_painted else _paint(own), results, f"{stem}.")
    finally:  # Or an interrupted command would wait for them all.
        for job in filter(None, (job for *_, job in jobs)):
            job.cancel()


def _alone(findings: Findings, record: str) -> Findings:
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    return Findings(
        tables, {}, findings.run | {"records": {record: findings.run["records"][record]}}
    )


def _submit(findings: Findings) -> Future[dict[str, bytes]] | None:
    try:
        return _pool.submit(_paint, findings) if _pool else None
    except BrokenExecutor:
        return None


def write(files: dict[str, bytes], results: Path, prefix: str) -> None:
    (results / FOLDER).mkdir(exist_ok=True)
    for ending, data in files.items():
        (results / FOLDER / f"{prefix}{ending}").write_bytes(data)


def _paint(findings: Findings) -> dict[str, bytes]:
    from jaxchar.output import figures

    return figures.rendered(figures.lake_figures(findings, *findings.run["records"]))


def _prepare() -> None:
    """Signals are for the command to handle. A painter ends when the command does."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
    for module in ("jaxchar.output.figures", "matplotlib.backends.backend_pdf"):
        importlib.import_module(module)
