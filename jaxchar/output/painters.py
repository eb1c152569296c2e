"""Other processes that draw records' figures, since Matplotlib uses only one core in each."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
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
    jobs = deque(
        (stem, _begin(findings, name))
        for name, stem in file_stems(findings.run["records"]).items()
        if wanted and not (results / FOLDER / f"{stem}.history.png").exists()
    )
    yield
    while jobs:
        stem, wait = jobs.popleft()
        write(wait(), results, f"{stem}.")


def _begin(findings: Findings, record: str) -> Callable[[], dict[str, bytes]]:
    """The function returned waits for the figures, or draws them if no painter can."""
    tables = {n: t[t["record"] == record] for n, t in findings.tables.items() if "record" in t}
    run = findings.run | {"records": {record: findings.run["records"][record]}}
    own = Findings(tables, {}, run)
    try:
        job = _pool.submit(_paint, own, record) if _pool else None
    except BrokenExecutor:
        job = None

    def wait() -> dict[str, bytes]:
        if job is None or isinstance(job.exception(), BrokenExecutor):
            return _paint(own, record)
        return job.result()

    return wait


def write(files: dict[str, bytes], results: Path, prefix: str) -> None:
    (results / FOLDER).mkdir(exist_ok=True)
    for ending, data in files.items():
        (results / FOLDER / f"{prefix}{ending}").write_bytes(data)


def _paint(findings: Findings, record: str) -> dict[str, bytes]:
    from jaxchar.output import figures

    return figures.rendered(figures.lake_figures(findings, record))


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
