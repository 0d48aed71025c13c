"""Where tasks run: this machine, behind the interface that a cluster has too."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

from vlcbo.batch.task import Outcome, Task, run_task


class StalledError(RuntimeError):
    """No more tasks can run."""


class Pool(Protocol):
    """Takes tasks, and gives their outcomes."""

    def capacity(self, running: list[Future[Any]]) -> int:
        """How many tasks to keep in flight. It may cancel some, or raise `StalledError`."""

    def submit(self, task: Task) -> Future[Any]: ...

    def outcome(self, future: Future[Any]) -> Outcome | None:
        """What a finished future holds, or None if its task is to be submitted again."""


class _Local:
    def __init__(self, count: int) -> None:
        self.count, self.executor, self.stop = count, ThreadPoolExecutor(count), threading.Event()

    def capacity(self, running: list[Future[Any]]) -> int:
        return self.count

    def submit(self, task: Task) -> Future[Outcome]:
        return self.executor.submit(run_task, task, self.stop.is_set, self.count)

    def outcome(self, future: Future[Outcome]) -> Outcome:
        return future.result()


@contextmanager
def local_pool(jobs: int) -> Iterator[Pool]:
    """`jobs` notebooks at a time. The threads only wait: each notebook has its own process."""
    pool = _Local(jobs)
    with pool.executor:
        try:
            yield pool
        finally:
            pool.stop.set()
