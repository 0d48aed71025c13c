"""Run what is missing of a grid, then merge and report all of it."""

import sys
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from tqdm import tqdm

from vlcbo.batch import merge
from vlcbo.batch.executors import Pool, cluster_pool, local_pool
from vlcbo.batch.grid import Point, Run, distinct_points, load_grid
from vlcbo.batch.results import FAILED, Results, fingerprint
from vlcbo.batch.task import Outcome, task_of


def _execute(points: list[Point], pool: Pool, results: Results, timeout_s: float) -> dict[str, str]:
    """Run `points`, saving each as it ends. Returns the errors by folder."""
    waiting = points[::-1]
    running: dict[Future[Outcome], tuple[Point, str]] = {}
    errors = {}
    with tqdm(total=len(points), unit="notebook", file=sys.stderr, smoothing=0) as progress:
        while waiting or running:
            for _ in range(min(pool.capacity() - len(running), len(waiting))):
                point = waiting.pop()
                made_from = fingerprint(point)  # before the files are read: an edit then reruns it
                running[pool.submit(task_of(point, timeout_s))] = point, made_from
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                point, made_from = running.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:  # a lost worker or a full disk fails this point alone
                    outcome = Outcome({}, f"{type(error).__name__}: {error}", {})
                results.save(point, made_from, outcome)
                if outcome.error:
                    errors[point.folder] = " ".join(outcome.error.split())
                    progress.set_postfix(failed=len(errors))
                progress.update()
    return errors


def _publish(
    results: Results, runs: list[Run], finished: list[Point], failures: list[tuple[Point, str]]
) -> str:
    """Write the merged tables, the sweeps and the page. Returns the claims as text."""
    from vlcbo.batch import report, sweeps  # late, so that a bad grid is refused at once

    tables = merge.read_tables(results, finished)
    verdicts = report.verdicts(tables)
    files = merge.merged_files(tables, runs) | sweeps.sweep_files(runs, tables)
    files["index.html"] = report.page(results, finished, failures, verdicts, list(files))
    results.publish(files, {run.notebook.path.stem for run in runs})
    return report.claims_text(verdicts)


def run_grid(
    grid: Path, out: Path, jobs: int | None, scheduler: str | None, timeout_s: float
) -> bool:
    """Bring `out` up to date with `grid`. Returns whether every point finished."""
    runs = load_grid(grid)
    points = distinct_points(runs)
    results = Results(out)
    with results.locked():
        # In the grid's own order, so that its author can put the long notebooks first.
        written = {point.folder: point for run in runs for point in run.points}
        missing = [point for point in written.values() if not results.is_finished(point)]
        done = len(points) - len(missing)
        print(f"{len(points)} grid points: {done} finished, {len(missing)} to run.", flush=True)
        errors = {}
        if missing:
            with cluster_pool(scheduler, jobs) if scheduler else local_pool(jobs) as pool:
                errors = _execute(missing, pool, results, timeout_s)
        failures = [(point, errors[point.folder]) for point in points if point.folder in errors]
        finished = [point for point in points if point.folder not in errors]
        if claims := _publish(results, runs, finished, failures):
            print(f"\n{claims}\n", flush=True)
    for point, error in failures:
        name, kept = point.notebook.path.stem, out / FAILED / point.folder
        print(f"FAILED {name} ({point.label}): {error}; see {kept}", file=sys.stderr)
    print(f"Report: {out / 'index.html'}")
    return not failures
