"""Run tasks on this machine. `cluster.Cluster` has the same methods."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from vlcbo.batch.task import Outcome, Task, run_task


class Local:
    """`jobs` notebooks at a time. The threads only wait: each notebook has its own process."""

    def __init__(self, jobs: int) -> None:
        self.jobs, self.executor, self.stop = jobs, ThreadPoolExecutor(jobs), threading.Event()

    def capacity(self, running: list[Future[Any]]) -> int:
        """How many tasks to keep in flight."""
        return self.jobs

    def submit(self, task: Task) -> Future[Outcome]:
        return self.executor.submit(run_task, task, self.stop.is_set, self.jobs)

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        """What a finished future holds, or None if its task is to be submitted again."""
        return future.result()

    def close(self) -> None:
        self.stop.set()
        self.executor.shutdown()
