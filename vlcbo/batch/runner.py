"""Run what is missing of a grid, then merge and report all of it."""

from __future__ import annotations

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

from tqdm import tqdm

from vlcbo.batch.cluster import Cluster, StalledError, check_sizes
from vlcbo.batch.console import say
from vlcbo.batch.grid import Point, Run, distinct_points, load_grid
from vlcbo.batch.overrides import Overrides
from vlcbo.batch.results import FIGURES, Results, fingerprint
from vlcbo.batch.task import Child, Outcome, Task, run_task, task_of
from vlcbo.runtime.limits import cores

NOT_RUN = "not run, for want of a worker"
PAGE = "index.html"


class Local:
    """Runs `jobs` tasks at a time on this machine, with the same methods as `Cluster`."""

    def __init__(self, jobs: int) -> None:
        self.jobs = jobs
        self.executor = ThreadPoolExecutor(jobs)
        self.stop = threading.Event()
        self.children: defaultdict[int, Child] = defaultdict(Child)  # one for each thread

    def capacity(self, running: list[Future[Any]]) -> int:
        """How many tasks to keep in flight."""
        return self.jobs

    def submit(self, task: Task) -> Future[Outcome]:
        return self.executor.submit(self._run, task)

    def _run(self, task: Task) -> Outcome:
        return run_task(task, self.stop.is_set, self.jobs, self.children[threading.get_ident()])

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        """What a finished future holds, or None if its task is to be submitted again."""
        return future.result()

    def close(self) -> None:
        self.stop.set()
        self.executor.shutdown()
        for child in self.children.values():
            child.close()


def _execute(
    points: list[Point],
    pool: Local | Cluster,
    results: Results,
    timeout_s: float,
    meanwhile: Callable[[set[str], dict[str, str]], None],
) -> dict[str, str]:
    """Run `points`, saving each as it ends. Returns the errors by folder.

    A lost worker, a full disk or a file that has gone fails one point alone. If the pool stalls,
    the points that are left have the error `NOT_RUN`. Each time that the pool has been given work,
    `meanwhile` is called with the folders of the points that have not ended, and the errors so far.
    """
    waiting = points[::-1]
    running: dict[Future[Any], tuple[Point, str]] = {}
    errors: dict[str, str] = {}
    pending = {point.folder for point in points}

    def end(point: Point, digest: str, outcome: Outcome) -> None:
        try:
            error = results.save(point, digest, outcome)
        except OSError as problem:
            error = f"its results cannot be saved: {problem}"
        if error:
            errors[point.folder] = " ".join(error.split())
            progress.set_postfix(failed=len(errors))
        pending.remove(point.folder)
        progress.update()

    with tqdm(total=len(points), unit="notebook", file=sys.stderr, smoothing=0) as progress:
        while waiting or running:
            try:
                capacity = pool.capacity(list(running))
            except StalledError as error:
                left = [*waiting, *(point for point, _ in running.values())]
                say(f"FAILED to run {len(left)} of the points: {error}.")
                return errors | {point.folder: NOT_RUN for point in left}
            while waiting and len(running) < capacity:
                point = waiting.pop()
                try:
                    digest = fingerprint(point)  # before the files are read: an edit reruns it
                    running[pool.submit(task_of(point, timeout_s))] = point, digest
                except OSError as error:
                    end(point, "", Outcome({}, f"an input cannot be read: {error}", {}))
            meanwhile(pending, errors)
            if waiting and not running:
                time.sleep(1)
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                point, digest = running.pop(future)
                try:
                    outcome = pool.outcome(future)
                except Exception as error:
                    outcome = Outcome({}, f"{type(error).__name__}: {error}", {})
                if outcome:
                    end(point, digest, outcome)
                else:
                    waiting.append(point)
    return errors


def _publish(results: Results, runs: list[Run], errors: dict[str, str], pending: set[str]) -> str:
    """Write the report of the points that are not `pending`. Returns the terminal's text."""
    from vlcbo.batch import report  # late, as pandas and matplotlib are slow to import

    points = [point for point in distinct_points(runs) if point.folder not in pending]
    failures = [(point, errors[point.folder]) for point in points if point.folder in errors]
    finished = [point for point in points if point.folder not in errors]
    return report.publish(results, runs, finished, failures)


class _Meanwhile:
    """What is done for the report while points still run."""

    def __init__(self, results: Results, runs: list[Run]) -> None:
        self.results = results
        self.runs = runs
        self.awaited = {p.folder for run in runs if run.notebook.is_section for p in run.points}
        self.importer = threading.Thread(target=import_module, args=["vlcbo.batch.report"])

    def __call__(self, pending: set[str], errors: dict[str, str]) -> None:
        is_a_core_idle = len(pending) < cores()
        if is_a_core_idle and self.importer.ident is None:
            self.importer.start()  # the import takes a second, which would else come at the end
        if self.awaited and pending and self.awaited.isdisjoint(pending):
            self._write_early_page(pending, errors)

    def _write_early_page(self, pending: set[str], errors: dict[str, str]) -> None:
        """Write the report once when the paper's notebooks have ended, and say so."""
        failed = len(self.awaited & errors.keys())
        self.awaited = set()
        _publish(self.results, self.runs, errors, pending)
        if PAGE not in self.results.published:
            return
        state = f"have ended, and {failed} of their points failed" if failed else "are done"
        page = self.results.root / self.results.published[PAGE]
        say(
            f"The paper's notebooks {state}: you can open {page} now. "
            "It is written again when the rest has run.",
            sys.stdout,
        )


def run_grid(
    grid: Path,
    out: Path,
    jobs: int | None,
    scheduler: str | None,
    timeout_s: float,
    overrides: Overrides | None = None,
) -> bool:
    """Bring `out` up to date with a grid file or a notebook. Returns whether all of it is."""
    runs = load_grid(grid, overrides)
    points = distinct_points(runs)
    if scheduler:
        check_sizes(points)
    results = Results(out)
    with results.locked():
        # In the grid's own order, so that its author can put the long notebooks first.
        written = {point.folder: point for run in runs for point in run.points}
        missing = [point for point in written.values() if not results.is_finished(point)]
        done = len(points) - len(missing)
        say(f"{len(points)} grid points: {done} finished, {len(missing)} to run.", sys.stdout)
        errors = {}
        if missing:
            here = min(jobs or cores(), len(missing))
            pool = Cluster(scheduler, jobs, timeout_s) if scheduler else Local(here)
            with closing(pool):
                errors = _execute(missing, pool, results, timeout_s, _Meanwhile(results, runs))
        if text := _publish(results, runs, errors, pending=set()):
            say(f"\n{text}\n", sys.stdout)
    for point in points:
        if (error := errors.get(point.folder)) and error != NOT_RUN:
            kept = results.attempts.get(point.folder)
            see = f"; see {out / kept}" if kept else ""
            say(f"FAILED {point.notebook.path.stem} ({point.label}): {error}{see}")
    if any(name.startswith(f"{FIGURES}/") for name in results.published):
        say(f"Figures: {out / FIGURES}", sys.stdout)
    if PAGE in results.published:
        say(f"Report: {out / results.published[PAGE]}", sys.stdout)
    elif (out / PAGE).exists():
        say(f"The report could not be written: {out / PAGE} is from before.")
    else:
        say("The report could not be written.")
    return not errors and not results.outdated
