"""Work through a batch in parts, on every core that the process may use.

The parts do not depend on the number of threads, so neither do the results. No thread outlives a
call, so the process can fork afterwards.
"""

import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from itertools import islice
from typing import Any, TypeVar

from vlcbo.errors import InputError
from vlcbo.runtime.limits import cores
from vlcbo.runtime.progress import progress

T = TypeVar("T")

_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


def in_worker() -> bool:
    """Whether this is one of the threads that share a batch."""
    return _in_worker.get()


def thread_count() -> int:
    """All of the `cores`, or NUMBA_NUM_THREADS if that is less."""
    cap = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if cap and (not cap.isdecimal() or int(cap) < 1):
        raise InputError(f"NUMBA_NUM_THREADS = {cap!r} must be a whole number of at least 1")
    if cap == "1":  # as in a grid's kernels; `cores` reads files at each call
        return 1
    return min(cores(), int(cap)) if cap else cores()


def map_chunks(
    work: Callable[[slice], T],
    count: int,
    step: int,
    *,
    least_chunks: float = 1,
    unit: str = "poses",
) -> list[T]:
    """`work` on each slice of `step` out of `count` rows, with progress for a person.

    Threads share the parts if each gets `least_chunks`. Otherwise the parts run in turn, and leave
    the threads to the calls inside them.
    """
    step = max(1, step)
    parts = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    threads = 1 if len(parts) < 2 or _in_worker.get() else min(thread_count(), len(parts))
    with progress(count, unit) as report:
        if threads > 1 and len(parts) >= threads * least_chunks:
            return _on_threads(work, parts, threads, report)
        results = []
        for part in parts:
            results.append(work(part))
            report(part.stop)
        return results


def _on_threads(
    work: Callable[[slice], T], parts: list[slice], threads: int, report: Callable[[int], None]
) -> list[T]:
    # Not a ThreadPoolExecutor: after Ctrl-C it would hold up the exit until its parts are done.
    waiting, stop = iter(enumerate(parts)), threading.Event()
    lock, finished = threading.Lock(), queue.SimpleQueue[None]()
    results: dict[int, Any] = {}
    errors: dict[int, BaseException] = {}

    def serve() -> None:
        _in_worker.set(True)
        while not stop.is_set():
            with lock:
                k, part = next(waiting, (-1, slice(0)))
            if k < 0:
                break
            try:
                results[k] = work(part)
            except BaseException as error:
                errors[k] = error
                stop.set()
        finished.put(None)

    workers = [
        threading.Thread(target=copy_context().run, args=(serve,), daemon=True)
        for _ in range(threads)
    ]
    try:
        for worker in workers:
            worker.start()
        while threads:
            try:
                finished.get(timeout=0.1)
                threads -= 1
            except queue.Empty:
                report(min(len(results) * parts[0].stop, parts[-1].stop))
    finally:
        stop.set()
    for worker in workers:
        worker.join()
    if errors:
        raise errors[min(errors)]
    return [results[k] for k in range(len(parts))]


def prefetch(items: Iterable[T]) -> Iterator[T]:
    """`items`, each made on another thread while the caller is busy with the one before."""
    iterator = iter(items)
    with ThreadPoolExecutor(1) as pool:
        coming: Future[list[T]] = pool.submit(list, islice(iterator, 1))
        while ready := coming.result():
            coming = pool.submit(list, islice(iterator, 1))
            yield from ready


def without_blas_threads() -> AbstractContextManager[object]:
    """For parts that multiply small matrices, where BLAS's own threads would fight with ours."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
