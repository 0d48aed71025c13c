"""Run what is missing of a grid, then merge and report all of it."""

import sys
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from pathlib import Path
from typing import Any

from tqdm import tqdm

from vlcbo.batch import merge
from vlcbo.batch.cluster import Cluster, StalledError, check_sizes
from vlcbo.batch.console import say
from vlcbo.batch.executors import Local
from vlcbo.batch.grid import Point, Run, distinct_points, load_grid
from vlcbo.batch.results import Results, fingerprint
from vlcbo.batch.task import Outcome, task_of
from vlcbo.runtime.threads import cores

NOT_RUN = "not run, for want of a worker"


def _execute(
    points: list[Point], pool: Local | Cluster, results: Results, timeout_s: float
) -> dict[str, str]:
    """Run `points`, saving each as it ends. Returns the errors by folder.

    A lost worker, a full disk or a file that has gone fails one point alone. If the pool stalls,
    the points that are left have the error `NOT_RUN`.
    """
    waiting = points[::-1]
    running: dict[Future[Any], tuple[Point, str]] = {}
    errors = {}

    def end(point: Point, made_from: str, outcome: Outcome) -> None:
        try:
            error = results.save(point, made_from, outcome)
        except OSError as problem:
            error = f"its results cannot be saved: {problem}"
        if error:
            errors[point.folder] = " ".join(error.split())
            progress.set_postfix(failed=len(errors))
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
                    made_from = fingerprint(point)  # before the files are read: an edit reruns it
                    running[pool.submit(task_of(point, timeout_s))] = point, made_from
                except OSError as error:
                    end(point, "", Outcome({}, f"an input cannot be read: {error}", {}))
            if waiting and not running:
                time.sleep(1)
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                point, made_from = running.pop(future)
                try:
                    outcome = pool.outcome(future)
                except Exception as error:
                    outcome = Outcome({}, f"{type(error).__name__}: {error}", {})
                if outcome:
                    end(point, made_from, outcome)
                else:
                    waiting.append(point)
    return errors


def _publish(
    results: Results, runs: list[Run], finished: list[Point], failures: list[tuple[Point, str]]
) -> str:
    """Write the merged tables, the sweeps and the page. Returns the claims as text."""
    from vlcbo.batch import claims, paper, report, sweeps  # late, to refuse a bad grid at once

    tables = merge.read_tables(results, finished)
    found = claims.distinct_claims(tables)
    ours = paper.reproduction(runs, finished, found)
    files = merge.merged_files(tables, runs) | sweeps.sweep_files(runs, tables)
    files["index.html"] = report.page(results, runs, finished, failures, found, ours, list(files))
    results.publish(files, {run.notebook.path.stem for run in runs})
    return f"{claims.claims_text(found)}\n\n{ours.text}".strip()


def run_grid(
    grid: Path, out: Path, jobs: int | None, scheduler: str | None, timeout_s: float
) -> bool:
    """Bring `out` up to date with `grid`. Returns whether all of it is."""
    runs = load_grid(grid)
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
                errors = _execute(missing, pool, results, timeout_s)
        failures = [(point, errors[point.folder]) for point in points if point.folder in errors]
        finished = [point for point in points if point.folder not in errors]
        if claims := _publish(results, runs, finished, failures):
            say(f"\n{claims}\n", sys.stdout)
    for point, error in failures:
        if error != NOT_RUN:
            kept = results.attempts.get(point.folder)
            see = f"; see {out / kept}" if kept else ""
            say(f"FAILED {point.notebook.path.stem} ({point.label}): {error}{see}")
    say(f"Report: {out / 'index.html'}", sys.stdout)
    return not failures and not results.outdated
