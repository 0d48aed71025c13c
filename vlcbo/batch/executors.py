"""Where tasks run: this machine or a dask cluster, behind one `concurrent.futures` interface."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from vlcbo.batch.task import Outcome, Task, run_task
from vlcbo.errors import InputError


@dataclass(frozen=True)
class Pool:
    """An executor, how it tells that a task is no longer wanted, and how many to keep in flight."""

    executor: Executor
    abandoned: Callable[[], bool]
    capacity: Callable[[], int]

    def submit(self, task: Task) -> Future[Outcome]:
        return self.executor.submit(run_task, task, self.abandoned)


@contextmanager
def local_pool(jobs: int | None) -> Iterator[Pool]:
    """`jobs` notebooks at a time. The threads only wait: each notebook has its own process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = jobs or cores or 1
    stop = threading.Event()
    with ThreadPoolExecutor(count) as executor:
        try:
            yield Pool(executor, stop.is_set, lambda: count)
        finally:
            stop.set()


def _cancelled_on_worker() -> bool:
    """dask lets a task run on after its client has gone, so the task has to look for itself."""
    from distributed import get_worker
    from distributed.worker import thread_state

    state = get_worker().state.tasks.get(thread_state.key)
    return state is None or state.state == "cancelled"


@contextmanager
def cluster_pool(address: str, jobs: int | None) -> Iterator[Pool]:
    """The workers of the scheduler at `address`. It reruns the tasks of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the "cluster" extra; in a checkout: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address!r}: no dask scheduler answers ({error}); expected tcp://HOST:PORT"
        ) from None
    with client:
        # Some tasks are queued even with no worker, so that an adaptive cluster sees the demand.
        yield Pool(
            client.get_executor(pure=False),
            _cancelled_on_worker,
            lambda: jobs or 2 * sum(client.nthreads().values()) + 8,
        )
