"""Run what is missing of a grid, then merge and report all of it."""

from __future__ import annotations

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from fnmatch import fnmatch
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from tqdm import tqdm

from vlcbo.batch.child import Child
from vlcbo.batch.cluster import Cluster, StalledError, check_sizes
from vlcbo.batch.console import say
from vlcbo.batch.grid import load_grid
from vlcbo.batch.overrides import Overrides
from vlcbo.batch.points import Point, Run, distinct_points, points_as_written
from vlcbo.batch.results import FIGURES, Results, fingerprint
from vlcbo.batch.task import Outcome, Task, run_task, task_of
from vlcbo.runtime import compiled, reuse
from vlcbo.runtime.limits import cores

NOT_RUN = "not run, for want of a worker"
PAGE = "index.html"
POLL_S = 1.0  # how often a cluster is asked for its workers; a point that ends is seen at once
# From this many points a job, compiling once is quicker than interpreting a little in each point.
_POINTS_TO_COMPILE_EARLY = 6

Errors = dict[str, str]  # by the folder of each point that failed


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
    # In the grid's own order, so that its author can put the long notebooks first.
    points = points_as_written(runs)
    if scheduler:
        check_sizes(distinct_points(runs))

    results = Results(out)
    with results.locked():
        missing = [point for point in points if not results.is_finished(point)]
        done = len(points) - len(missing)
        say(f"{len(points)} grid points: {done} finished, {len(missing)} to run.", sys.stdout)

        figures = results.root / FIGURES
        had_figures = figures.is_dir()
        reporter = _Reporter(results, runs)
        errors: Errors = {}
        if missing:
            pool: Local | Cluster
            if scheduler:
                pool = Cluster(scheduler, jobs, timeout_s)
            else:
                pool = Local(jobs or cores(), len(missing))
            with closing(pool):
                errors = _execute(missing, pool, results, timeout_s, reporter.meanwhile)
        summary = reporter.publish(errors, pending=set())
        if summary:
            say(f"\n{summary}\n", sys.stdout)

    _say_failures(results, distinct_points(runs), errors)
    if had_figures:
        _say_if_removed(figures)
    _say_where_to_look(results, points)
    return not errors and not results.outdated


class Local:
    """Runs `jobs` tasks at a time on this machine, with the same methods as `Cluster`.

    Its kernels share a folder for `reuse`. If `task_count` is large, they also compile early.
    """

    def __init__(self, jobs: int, task_count: int) -> None:
        self._jobs = min(jobs, task_count)
        self._reused = TemporaryDirectory(prefix="vlcbo-reuse-", ignore_cleanup_errors=True)
        self._variables = {reuse.FOLDER_VARIABLE: self._reused.name}  # for each kernel
        if task_count >= _POINTS_TO_COMPILE_EARLY * jobs:
            self._variables[compiled.EARLY_VARIABLE] = "1"
        self._executor = ThreadPoolExecutor(self._jobs)
        self._stop = threading.Event()
        self._children: defaultdict[int, Child] = defaultdict(Child)  # one for each thread

    def capacity(self, running: list[Future[Any]]) -> int:
        """How many tasks may be submitted and not yet ended."""
        return self._jobs

    def submit(self, task: Task) -> Future[Outcome]:
        """Start `task`."""
        return self._executor.submit(self._run, replace(task, variables=self._variables))

    def outcome(self, future: Future[Outcome]) -> Outcome | None:
        """What a finished future holds, or None if its task is to be submitted again."""
        return future.result()

    def close(self) -> None:
        """Cancel the tasks that still run, and end their processes."""
        self._stop.set()
        self._executor.shutdown()
        for child in self._children.values():
            child.close()
        self._reused.cleanup()

    def _run(self, task: Task) -> Outcome:
        child = self._children[threading.get_ident()]
        return run_task(task, self._stop.is_set, self._jobs, child)


class _Submitted(NamedTuple):
    point: Point
    fingerprint: str  # from before its files were read, so that an edit meanwhile reruns it


class _Queue:
    """Moves each point from waiting to running, and saves it when it ends.

    A lost worker, a full disk or a file that has gone fails one point alone.
    """

    def __init__(
        self, points: list[Point], pool: Local | Cluster, results: Results, progress: tqdm[Any]
    ) -> None:
        self.waiting = points[::-1]  # the next one is last
        self.running: dict[Future[Any], _Submitted] = {}
        self.pending = {point.folder for point in points}  # those that wait or run
        self.errors: Errors = {}
        self._pool = pool
        self._results = results
        self._progress = progress

    def submit(self, timeout_s: float) -> None:
        """Give the pool as many points as it takes. Raises `StalledError` if it can run no more."""
        capacity = self._pool.capacity(list(self.running))
        while self.waiting and len(self.running) < capacity:
            point = self.waiting.pop()
            try:
                submitted = _Submitted(point, fingerprint(point))
                future = self._pool.submit(task_of(point, timeout_s))
            except OSError as error:
                failure = Outcome.failure(f"an input cannot be read: {error}")
                self._end(_Submitted(point, fingerprint=""), failure)
            else:
                self.running[future] = submitted

    def collect(self) -> None:
        """Wait up to `POLL_S` for a point to end, and save each one that has."""
        if self.waiting and not self.running:
            time.sleep(POLL_S)  # `wait` would return at once
        for future in wait(self.running, timeout=POLL_S, return_when=FIRST_COMPLETED).done:
            submitted = self.running.pop(future)
            try:
                outcome = self._pool.outcome(future)
            except Exception as error:
                outcome = Outcome.failure(f"{type(error).__name__}: {error}")
            if outcome:
                self._end(submitted, outcome)
            else:
                self.waiting.append(submitted.point)

    def _end(self, submitted: _Submitted, outcome: Outcome) -> None:
        """Save a point, and count it."""
        point = submitted.point
        try:
            error = self._results.save(point, submitted.fingerprint, outcome)
        except OSError as problem:
            error = f"its results cannot be saved: {problem}"
        if error:
            self.errors[point.folder] = " ".join(error.split())  # in one line
            self._progress.set_postfix(failed=len(self.errors))
        self.pending.remove(point.folder)
        self._progress.update()


def _execute(
    points: list[Point],
    pool: Local | Cluster,
    results: Results,
    timeout_s: float,
    meanwhile: Callable[[Errors, set[str]], None],
) -> Errors:
    """Run `points`, saving each as it ends. If the pool stalls, those left fail with `NOT_RUN`.

    Each time that the pool has been given work, `meanwhile` is called with the errors so far, and
    the folders of the points that have not ended.
    """
    with tqdm(total=len(points), unit="notebook", file=sys.stderr, smoothing=0) as progress:
        queue = _Queue(points, pool, results, progress)
        while queue.pending:
            try:
                queue.submit(timeout_s)
            except StalledError as error:
                say(f"FAILED to run {len(queue.pending)} of the points: {error}.")
                return queue.errors | dict.fromkeys(queue.pending, NOT_RUN)
            meanwhile(queue.errors, queue.pending)
            queue.collect()
    return queue.errors


class _Reporter:
    """Writes the report at the end, and once before that if the paper's notebooks end early."""

    def __init__(self, results: Results, runs: list[Run]) -> None:
        self._results = results
        self._runs = runs
        paper_runs = [run for run in runs if run.notebook.is_section]
        self._awaited = {point.folder for point in points_as_written(paper_runs)}
        self._importer: threading.Thread | None = None

    def publish(self, errors: Errors, pending: set[str]) -> str:
        """Write the report of the points that are not `pending`. Returns the terminal's text."""
        from vlcbo.batch import report  # late, as pandas and matplotlib are slow to import

        ended = [point for point in distinct_points(self._runs) if point.folder not in pending]
        failures = [(point, errors[point.folder]) for point in ended if point.folder in errors]
        finished = [point for point in ended if point.folder not in errors]
        return report.publish(self._results, self._runs, finished, failures)

    def meanwhile(self, errors: Errors, pending: set[str]) -> None:
        """Do what can be done for the report while the points in `pending` still run."""
        if not self._importer and len(pending) < cores():
            # A core is idle. The import takes a second, which would else come at the end.
            self._importer = threading.Thread(target=import_module, args=["vlcbo.batch.report"])
            self._importer.start()
        if self._awaited and pending and self._awaited.isdisjoint(pending):
            self._publish_early(errors, pending)

    def _publish_early(self, errors: Errors, pending: set[str]) -> None:
        """Write the report when the paper's notebooks have ended, and say so."""
        failed = len(self._awaited & errors.keys())
        self._awaited = set()
        self.publish(errors, pending)
        if PAGE not in self._results.published:
            return
        state = f"have ended, and {failed} of their points failed" if failed else "are done"
        page = self._results.root / self._results.published[PAGE]
        say(
            f"The paper's notebooks {state}: you can open {page} now. "
            "It is written again when the rest has run.",
            sys.stdout,
        )


def _say_failures(results: Results, points: list[Point], errors: Errors) -> None:
    """Name each point that ran and failed, with the folder that has its files."""
    for point in points:
        error = errors.get(point.folder)
        if not error or error == NOT_RUN:
            continue
        kept = results.attempts.get(point.folder)
        hint = f"; see {results.root / kept}" if kept else ""
        say(f"FAILED {point.notebook.stem} ({point.label}): {error}{hint}")


def _say_if_removed(figures: Path) -> None:
    """Explain why the folder of an earlier grid's figures is gone, if it is."""
    if not figures.exists():
        say(
            f"{figures} was of an earlier grid, and is removed. That grid's command brings it back "
            "from the stored points. To keep both, give each grid its own --out."
        )


def _say_where_to_look(results: Results, points: list[Point]) -> None:
    """Name the figures and the report, or say that there is no new report."""
    root = results.root
    if any(name.startswith(f"{FIGURES}/") for name in results.published):
        say(f"Figures: {root / FIGURES}", sys.stdout)
    elif len(points) == 1 and any(results.folder_of(points[0]).glob("*.pdf")):
        say(f"Figures: {results.folder_of(points[0])}", sys.stdout)
    for name in results.published.values():
        if fnmatch(name, "*/sweep-*.pdf"):
            say(f"Sweep: {root / name}", sys.stdout)
    if PAGE in results.published:
        say(f"Report: {root / results.published[PAGE]}", sys.stdout)
    elif (root / PAGE).exists():
        say(f"The report could not be written: {root / PAGE} is from before.")
    else:
        say("The report could not be written.")
