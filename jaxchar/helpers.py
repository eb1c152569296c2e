"""Other processes, for work that holds Python's lock: figures, files and NumPy's small arrays.

Only the command starts them. Without them, or if one dies, the work is done in this process.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

Made = TypeVar("Made")

_pool: ProcessPoolExecutor | None = None
_with_jax = False


def start(
    number: int,
    warm_up: Callable[[], None] | None = None,
    start_jax: Callable[[], None] | None = None,
) -> None:
    """By forking, which is safe only on Linux, and only before JAX has started its threads."""
    global _pool, _with_jax
    _with_jax = start_jax is not None
    if sys.platform == "linux" and number:
        try:
            context = multiprocessing.get_context("fork")
            _pool = ProcessPoolExecutor(number, context, _prepare, (warm_up, start_jax))
            _pool.submit(int)  # The first job forks them all.
        except (OSError, NotImplementedError):  # Some containers have no semaphores.
            _pool = None


def have_jax() -> bool:
    """Whether each has its own, on the CPU."""
    return _pool is not None and _with_jax


class Job(Generic[Made]):
    """A call that begins at once if there are helpers, and otherwise when its result is wanted."""

    def __init__(self, function: Callable[..., Made], *arguments: Any, **options: Any) -> None:
        self._here = lambda: function(*arguments, **options)
        self._future: Future[Made] | None = None
        with contextlib.suppress(BrokenExecutor):
            self._future = _pool.submit(function, *arguments, **options) if _pool else None

    def result(self) -> Made:
        if self._future is None or isinstance(self._future.exception(), BrokenExecutor):
            return self._here()
        return self._future.result()

    def cancel(self) -> None:
        if self._future is not None:
            self._future.cancel()


def _prepare(warm_up: Callable[[], None] | None, start_jax: Callable[[], None] | None) -> None:
    """Signals are for the command to handle. A helper ends when the command does."""
    global _pool

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    _pool = None
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if start_jax:
        start_jax()
    threadpool_limits(1)
    threading.Thread(target=follow_parent, daemon=True).start()
    (warming := threading.Thread(target=warm_up)).start()
    warming.join()
