"""Run one grid point in a scratch folder, here or on a worker: files in, files out."""

import hashlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vlcbo.batch.grid import Point
from vlcbo.batch.kernel import ERROR_FILE, JOB_FILE, kill_tree
from vlcbo.files.shipped import NOTEBOOKS, PACKAGE
from vlcbo.solvers.choice import choose_solver

_PACKAGES = (
    "vlcbo",
    "numpy",
    "scipy",
    "numba",
    "cvxpy",
    "clarabel",
    "scs",
    "mosek",
    "pandas",
    "matplotlib",
    "papermill",
)
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


@dataclass(frozen=True)
class Task:
    """All that a worker needs. It assumes no shared file system."""

    notebook: dict[str, Any]
    name: str  # the notebook's file name
    folder: str  # where the notebook stands among `files`
    files: dict[str, bytes]
    injected: dict[str, Any]
    solver: Any
    code: str
    timeout_s: float


@dataclass(frozen=True)
class Outcome:
    """What a worker sends back."""

    files: dict[str, bytes]
    error: str  # empty on success
    facts: dict[str, Any]  # for run.json


@cache
def code_digest() -> str:
    """Changes with the package's code, and with the scenarios that it ships."""
    code = [path for path in sorted(PACKAGE.rglob("*.py")) if NOTEBOOKS not in path.parents]
    digest = hashlib.sha256()
    for path in [*code, *sorted((NOTEBOOKS / "scenarios").glob("*.*"))]:
        digest.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def task_of(point: Point, timeout_s: float) -> Task:
    """Pack `point` with its input files, laid out around the notebook as they are on disk."""
    home = point.notebook.path.parent
    root = (
        home.anchor
    )  # the whole path is mirrored, so that no `..` leads out of the scratch folder
    return Task(
        point.notebook.content,
        point.notebook.path.name,
        home.relative_to(root).as_posix(),
        {path.relative_to(root).as_posix(): path.read_bytes() for path in sorted(point.inputs)},
        point.injected,
        point.parameters.get("solver"),
        code_digest(),
        timeout_s,
    )


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _result_name(path: Path, home: Path) -> str:
    """A written file's name in the point's folder: `../a.csv` becomes `_parent/a.csv`."""
    parts = Path(os.path.relpath(path, home)).parts
    return "/".join("_parent" if part == ".." else part for part in parts)


def run_task(task: Task, abandoned: Callable[[], bool]) -> Outcome:
    """Execute `task` in a child process, which is killed at the time limit or once `abandoned`."""
    if task.code != code_digest():
        return Outcome({}, "the worker has another version of vlcbo; install the same one", {})
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="vlcbo-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        tree = scratch / "files"
        home = tree / task.folder
        home.mkdir(parents=True)
        for relative, content in task.files.items():
            (tree / relative).parent.mkdir(parents=True, exist_ok=True)
            (tree / relative).write_bytes(content)
            os.utime(tree / relative, (0, 0))  # so that a file that is written again stands out
        job = {"notebook": task.notebook, "name": task.name, "parameters": task.injected}
        (scratch / JOB_FILE).write_text(json.dumps(job), "utf-8")

        error = _supervise(scratch, home, started + task.timeout_s, abandoned)
        files = {
            _result_name(path, home): path.read_bytes()
            for path in sorted(tree.rglob("*"))
            if path.is_file() and path.stat().st_mtime > 0 and "__pycache__" not in path.parts
        }
    if error is None:
        error = f"timed out after {task.timeout_s:g} s; raise the limit with --timeout"
    elif error.startswith("FileNotFoundError"):
        error += "; a point runs in a scratch folder, so list what it reads under the run's inputs"
    facts = {
        "solver": choose_solver("auto") if task.solver == "auto" else task.solver,
        "versions": _versions(),
        "seconds": round(time.monotonic() - started, 1),
    }
    return Outcome(files, error, facts)


def _supervise(
    scratch: Path, home: Path, deadline: float, abandoned: Callable[[], bool]
) -> str | None:
    """The child's error, empty if it succeeded, or None if it had to be stopped."""
    log = scratch / "log.txt"
    with (
        log.open("wb") as output,
        # The child has its own session, so that a signal meant for us leaves it alive to clean up.
        # Its standard input is a lifeline: that closes however this process ends, even on KILL.
        subprocess.Popen(
            [sys.executable, "-P", "-m", "vlcbo.batch.kernel", str(scratch)],
            cwd=home,
            env=os.environ | dict.fromkeys(_THREADS, "1"),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as child,
    ):
        while child.poll() is None:
            if time.monotonic() > deadline or abandoned():
                kill_tree(child.pid)
                return None
            time.sleep(0.05)
    if (scratch / ERROR_FILE).exists():
        return (scratch / ERROR_FILE).read_text("utf-8")
    if child.returncode:
        last = log.read_text("utf-8", "replace").strip().rpartition("\n")[2]
        return f"papermill ended with status {child.returncode}: {last}"
    return ""
