"""Run tasks on the workers of a Dask cluster, and stop if no worker can run them."""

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


def _workers(client: Any) -> dict[str, dict[str, Any]]:
    """By address. `Client.scheduler_info` refers to this call, and has no time limit itself."""
    return dict(client.sync(client.scheduler.identity, callback_timeout=120)["workers"])


def run_on_worker(task: Task) -> Outcome:
    """Run `task` with its share of the cores, which all the workers on this host divide."""
    from distributed import get_client, get_worker

    client, address, key = get_client(), get_worker().address, get_worker().get_current_task()
    workers = _workers(client)
    host = workers[address]["host"]
    kernels = sum(worker["nthreads"] for worker in workers.values() if worker["host"] == host)

    # Dask does not stop a running task when its client has gone, so the task asks the scheduler.
    def cancelled() -> bool:
        try:
            return key not in client.processing(address)[address]
        except Exception:  # the scheduler has gone, or has dropped this worker
            return True

    return run_task(task, cancelled, kernels)


def _remote_function() -> Callable[[str, bytes], bytes | tuple[str, str]]:
    """The function to submit. Dask sends a nested function as code, and this one needs no import.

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

    def __init__(self, address: str, jobs: int | None, timeout_s: float) -> None:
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
        self.address, self.jobs, self.timeout_s = address, jobs, timeout_s
        self.usable: set[str] = set()
        self.refused: dict[str, str] = {}  # why a worker cannot run our tasks, by its address
        self.sent_to: dict[Future[Any], set[str]] = {}
        self.has_run = self.just_refused = False
        self.idle_since: float | None = None
        self.notices = 0

    def capacity(self, running: list[Future[Any]]) -> int:
        try:
            workers = _workers(self.client)
        except Exception:  # a closed client fails in many ways
            raise StalledError(f"the scheduler at {self.address} no longer answers") from None
        self.usable = {a for a, w in workers.items() if w["status"] == "running"}
        self.usable -= self.refused.keys()
        for future in running:
            if future in self.sent_to and self.sent_to[future].isdisjoint(workers):
                future.cancel()  # it would wait for ever for those workers to come back
        # After a refusal, only a result resets the timer: new workers may all be unusable too.
        if self.usable and not self.just_refused:
            self.idle_since = None
        if not self.usable:
            self._wait(set(workers))
            if workers.keys() & self.refused.keys():
                return 0
        # Some tasks are queued even with no worker, so that an adaptive cluster sees the demand.
        return self.jobs or 2 * sum(workers[address]["nthreads"] for address in self.usable) + 8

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
        if waited > self.timeout_s:
            raise StalledError(f"{why}, after {self.timeout_s:g} s; --timeout sets the wait")
        if waited >= self.notices * NOTICE_EVERY_S:
            self.notices += 1
            say(f"Waiting for a worker, for up to {self.timeout_s - waited:.0f} s: {why}.")

    def submit(self, task: Task) -> Future[Any]:
        files = {k: v if isinstance(v, bytes) else v.read_bytes() for k, v in task.files.items()}
        task = replace(task, files={**files})
        only = {"workers": sorted(self.usable)} if self.refused and self.usable else {}
        executor = self.client.get_executor(pure=False, **only)
        future: Future[Any] = executor.submit(_remote_function(), code_digest(), pickle.dumps(task))
        if only:
            self.sent_to[future] = self.usable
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
