"""Many records side by side, so that one samples while another compiles, tunes or is written."""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from threadpoolctl import threadpool_limits

from jaxchar.fitting.session import Progress, Session

_SECONDS_BETWEEN_WAKES = 0.1

Item = TypeVar("Item")
Found = TypeVar("Found")


def side_by_side(
    work: Callable[[Item, Session], Found], items: Sequence[Item], session: Session, stage: str
) -> list[Found]:
    """`work` on each item, in order.

    No result depends on what runs beside it, but for rounding where they go as one call.
    """
    if len(items) == 1:
        return [work(items[0], session)]
    stopping, lock, done = threading.Event(), threading.Lock(), 0

    def report(own: Progress | None = None, finished: int = 0) -> None:
        nonlocal done
        if stopping.is_set():
            raise CancelledError
        with lock:
            done += finished
            about = (None, "") if own is None else (own.diagnostics, own.stage)
            session.report(Progress(stage, done, len(items), *about))

    def one(item: Item) -> Found:
        try:
            with session.executor.on_own_device():
                found = work(item, inner)
        finally:
            if together:
                together.finish_one()
        report(finished=1)
        return found

    inner = copy.copy(session)
    inner.report = report
    together, workers = None, session.executor.concurrent_jobs
    if session.executor.takes_batches:
        from jaxchar.sampling.runtime.lockstep import MOST_FITS, Lockstep

        inner.executor = together = Lockstep(session.executor, len(items))
        workers = MOST_FITS
    if workers == 1:
        return list(map(one, items))
    # The limit is the whole process's, so it is set before any thread can lift it.
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            found = []
            for job in [pool.submit(one, item) for item in items]:
                # Windows delivers Ctrl-C only to a thread that wakes.
                while not wait([job], _SECONDS_BETWEEN_WAKES).done:
                    pass
                found.append(job.result())
            return found
        finally:
            stopping.set()
            pool.shutdown(wait=False, cancel_futures=True)
            if together:
                together.close()
