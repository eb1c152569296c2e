"""Where work goes on a CPU: threads for JAX, and helper processes for what holds Python's lock.

Only the command starts helpers, so a user's script is never imported again, and its detector is
never pickled. Without helpers, or if one dies, the work is done in this process.
"""

import contextlib
import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from jaxchar.machine import collect_often, cores

Made = TypeVar("Made")

# Forking is quickest, but is safe only on Linux, and only before JAX has started its threads.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_SECONDS_BETWEEN_WAKES = 0.1  # Windows delivers Ctrl-C only to a thread that wakes.

_helpers: ProcessPoolExecutor | None = None
_with_jax = _is_stopped = False


@functools.cache
def threads(kind: str) -> ThreadPoolExecutor:
    """Each kind of job has its own, so that none waits for a job that is queued behind it."""
    return ThreadPoolExecutor(cores() + 1, kind)


if hasattr(os, "register_at_fork"):  # A forked child has none of its parent's threads.
    os.register_at_fork(after_in_child=threads.cache_clear)


def for_each(
    work: Callable[..., None], calls: Iterable[tuple], at_once: int, stopping: threading.Event
) -> None:
    """`calls` is read no faster than the work is done. `stopping` is set if any of it fails."""
    if at_once == 1:
        for arguments in calls:
            work(*arguments)
        return
    running: set[Future] = set()

    def wait_until(left: int) -> None:
        while len(running) > left:
            ended = futures.wait(running, _SECONDS_BETWEEN_WAKES, futures.FIRST_COMPLETED).done
            running.difference_update(ended)
            for job in ended:
                job.result()

    try:
        for arguments in calls:
            running.add(threads("fits").submit(work, *arguments))
            wait_until(at_once - 1)
        wait_until(0)
    except BaseException:
        stopping.set()
        _stop_helpers()
        futures.wait(running)
        raise


def start_helpers(
    number: int,
    warm_up: Callable[[], None] | None = None,
    start_jax: Callable[[], None] | None = None,
) -> None:
    global _helpers, _with_jax
    _with_jax = start_jax is not None
    try:
        context = multiprocessing.get_context(_START_METHOD)
        _helpers = ProcessPoolExecutor(number, context, _prepare, (warm_up, start_jax))
        for _ in range(number):  # They start only when there are jobs.
            _helpers.submit(int)
    except (OSError, NotImplementedError):  # Some containers have no semaphores.
        _helpers = None


def _stop_helpers() -> None:
    """Or an interrupted command would wait for their fits. What they have saved stays whole."""
    global _is_stopped
    if _helpers:
        _is_stopped = True
        for helper in multiprocessing.active_children():
            helper.terminate()


def has_helpers() -> bool:
    return _helpers is not None


def helpers_have_jax() -> bool:
    """Whether each has its own, on the CPU."""
    return has_helpers() and _with_jax


class Job(Generic[Made]):
    """A call that begins at once if there are helpers, and otherwise when its result is wanted."""

    def __init__(self, function: Callable[..., Made], *arguments: Any, **options: Any) -> None:
        self._here = lambda: function(*arguments, **options)
        self._future: Future[Made] | None = None
        with contextlib.suppress(BrokenExecutor):
            self._future = _helpers.submit(function, *arguments, **options) if _helpers else None

    def result(self) -> Made:
        if self._future is None or isinstance(self._future.exception(), BrokenExecutor):
            if _is_stopped:
                raise futures.CancelledError
            return self._here()
        return self._future.result()

    def cancel(self) -> None:
        if self._future is not None:
            self._future.cancel()


def _prepare(warm_up: Callable[[], None] | None, start_jax: Callable[[], None] | None) -> None:
    """Signals are for the command to handle. A helper ends when the command does."""
    global _helpers

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    _helpers = None
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if start_jax:
        start_jax()
    threadpool_limits(1)
    threading.Thread(target=follow_parent, daemon=True).start()
    (warming := threading.Thread(target=warm_up)).start()
    warming.join()
    collect_often()
