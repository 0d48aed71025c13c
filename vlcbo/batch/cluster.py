"""Run tasks on a dask cluster's workers, and notice when none can."""

import pickle
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from vlcbo.batch.console import say
from vlcbo.batch.grid import Point
from vlcbo.batch.task import Outcome, Task, code_digest, run_task
from vlcbo.errors import InputError

NOTICE_EVERY_S = 300
MAX_BYTES = 8 * 10**9  # a point's inputs travel in memory


class StalledError(RuntimeError):
    """No more tasks can run."""


def check_sizes(points: list[Point]) -> None:
    """Refuse inputs that are too large to send."""
    for files in {id(point.inputs): point.inputs for point in points}.values():  # most are shared
        if (size := sum(path.stat().st_size for path in files)) > MAX_BYTES:
            raise InputError(
                f"a point's input files have {size / 1e9:.1f} GB; the limit is {MAX_BYTES / 1e9:g} "
                "GB on a cluster, so let the notebook read large ones in place, by an absolute path"
            )


def run_on_worker(task: Task) -> Outcome:
    """Run `task` with its share of the cores, which all the workers on this host divide."""
    from distributed import get_worker
    from distributed.utils import sync
    from distributed.worker import thread_state

    worker = get_worker()
    workers = sync(worker.loop, worker.scheduler.identity)["workers"]
    host = workers[worker.address]["host"]

    # dask lets a task run on after its client has gone, so the task has to look for itself.
    def abandoned() -> bool:
        state = worker.state.tasks.get(thread_state.key)
        return state is None or state.state == "cancelled"

    return run_task(
        task, abandoned, sum(w["nthreads"] for w in workers.values() if w["host"] == host)
    )


def _envelope() -> Callable[[str, bytes], bytes | tuple[str, str]]:
    """A nested function travels as its code, and this one takes and gives only bytes and text.

    So the scheduler needs no vlcbo, and a worker that lacks it can say so, where it would
    otherwise die unpacking the task.
    """

    def vlcbo_point(digest: str, task: bytes) -> bytes | tuple[str, str]:
        from distributed import get_worker

        try:
            from vlcbo.batch.task import code_digest
        except Exception as error:
            return get_worker().address, f"cannot import vlcbo ({error})"
        if code_digest() != digest:
            return get_worker().address, "has another version of vlcbo"
        from vlcbo.batch.cluster import run_on_worker

        return pickle.dumps(run_on_worker(pickle.loads(task)))

    return vlcbo_point


class Cluster:
    """The workers of the scheduler at `address`. It reruns the tasks of a worker that dies."""

    def __init__(self, address: str, jobs: int | None, patience_s: float) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs the "cluster" extra; in a checkout: pip install ".[cluster]"'
            ) from None
        try:
            self.client: Any = Client(address, timeout=20, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address!r}: no dask scheduler answers ({error}); expected "
                "tcp://HOST:PORT"
            ) from None
        self.address, self.jobs, self.patience_s = address, jobs, patience_s
        self.able: set[str] = set()
        self.refused: dict[str, str] = {}  # why a worker cannot run our tasks, by its address
        self.sent_to: dict[Future[Any], set[str]] = {}
        self.has_run = self.just_refused = False
        self.idle_since: float | None = None
        self.notices = 0

    def capacity(self, running: list[Future[Any]]) -> int:
        try:
            workers = self.client.sync(self.client.scheduler.identity, callback_timeout=120)
        except Exception:  # a closed client fails in many ways
            raise StalledError(f"the scheduler at {self.address} no longer answers") from None
        workers = workers["workers"]
        self.able = {a for a, w in workers.items() if w["status"] == "running"} - set(self.refused)
        for future in running:
            if future in self.sent_to and self.sent_to[future].isdisjoint(workers):
                future.cancel()  # it would wait for ever for those workers to come back
        # After a refusal only a result ends the wait, or adapting could bring bad workers for ever.
        if self.able and not self.just_refused:
            self.idle_since = None
        if not self.able:
            self._wait(set(workers))
            if workers.keys() & self.refused.keys():
                return 0
        # Some tasks are queued even with no worker, so that an adaptive cluster sees the demand.
        return self.jobs or 2 * sum(workers[address]["nthreads"] for address in self.able) + 8

    def _wait(self, present: set[str]) -> None:
        """Say why no worker can take a task, and give up where waiting will not help."""
        why = f"the scheduler at {self.address} has no worker"
        if self.refused:
            address, reason = next(reversed(self.refused.items()))
            why += f" that can run a point: {address} {reason}; install the same vlcbo there"
            if not self.has_run and present <= self.refused.keys():
                raise StalledError(why)
        elif present:
            why += " that takes tasks, as when all are short of memory"
        if self.idle_since is None:
            self.idle_since, self.notices = time.monotonic(), 0
        waited = time.monotonic() - self.idle_since
        if waited > self.patience_s:
            raise StalledError(f"{why}, after {self.patience_s:g} s; --timeout sets the wait")
        if waited >= self.notices * NOTICE_EVERY_S:
            self.notices += 1
            say(f"Waiting for a worker, for up to {self.patience_s - waited:.0f} s: {why}.")

    def submit(self, task: Task) -> Future[Any]:
        files = {k: v if isinstance(v, bytes) else v.read_bytes() for k, v in task.files.items()}
        task = replace(task, files={**files})
        only = {"workers": sorted(self.able)} if self.refused and self.able else {}
        executor = self.client.get_executor(pure=False, **only)
        future: Future[Any] = executor.submit(_envelope(), code_digest(), pickle.dumps(task))
        if only:
            self.sent_to[future] = self.able
        return future

    def outcome(self, future: Future[Any]) -> Outcome | None:
        self.sent_to.pop(future, None)
        if future.cancelled():
            return None
        if isinstance(result := future.result(), bytes):
            self.has_run, self.just_refused = True, False
            outcome: Outcome = pickle.loads(result)
            return outcome
        address, reason = result
        if address not in self.refused:
            say(f"The worker {address} {reason}, and gets no more points.")
        self.refused[address], self.just_refused = reason, True
        return None

    def close(self) -> None:
        self.client.close()
