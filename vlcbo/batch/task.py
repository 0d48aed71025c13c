"""Run one grid point in a scratch folder, here or on a worker: files in, files out."""

import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from vlcbo.batch.grid import Point
from vlcbo.batch.kernel import ERROR_FILE, JOB_FILE, kill_tree
from vlcbo.files.shipped import NOTEBOOKS, PACKAGE
from vlcbo.runtime.limits import cores
from vlcbo.solvers.choice import LOG_VARIABLE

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
_SOLVER_LOG = "solvers"  # a folder in the scratch folder, with an empty file for each solver used
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


@dataclass(frozen=True)
class Task:
    """All that a worker needs, once its files are bytes: no file system has to be shared."""

    notebook: dict[str, Any]
    name: str  # the notebook's file name
    folder: str  # where the notebook stands among `files`
    files: dict[str, Path | bytes]  # by path in the scratch folder
    injected: dict[str, Any]
    solver: Any
    timeout_s: float
    threads: int | None  # the user's own limit, where the run was started
    shutdown_s: float = 30  # how long a kernel has to exit after its last cell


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


def _users_threads() -> int | None:
    text = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    return int(text) if text.isdecimal() else None


def _environment(task: Task, kernels: int) -> dict[str, str]:
    """A kernel's environment, when this many `kernels` share the cores. The user's limits stay."""
    threads = min(filter(None, [max(cores() // kernels, 1), task.threads, _users_threads()]))
    ours = {"NUMBA_NUM_THREADS": str(threads), "VLCBO_QUIET": "1"}
    return {**dict.fromkeys(_THREADS, "1"), **os.environ, **ours}


def task_of(point: Point, timeout_s: float) -> Task:
    """Pack `point` with its input files, laid out around the notebook as they are on disk."""
    return Task(
        point.notebook.content,
        point.notebook.path.name,
        point.home,
        {place: path for path, place in point.inputs.items()},
        point.injected,
        point.parameters.get("solver"),
        timeout_s,
        _users_threads(),
    )


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def _unpack(task: Task, tree: Path) -> dict[Path, tuple[int, ...]]:
    """Copy the inputs and give them old dates, so that any later write changes their `_stamp`."""
    (tree / task.folder).mkdir(parents=True)
    for number, (place, source) in enumerate(task.files.items()):
        (path := tree / place).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(source, bytes):
            path.write_bytes(source)
        else:
            shutil.copyfile(source, path)
        # In 2001, as ZIP allows no date before 1980. All differ, as a copy may keep its date.
        os.utime(path, (10**9 + 2 * number,) * 2)
    return {tree / place: _stamp(tree / place) for place in task.files}


def _outputs(home: Path, tree: Path, inputs: dict[Path, Any]) -> tuple[dict[str, bytes], str]:
    """The new and changed files by their result names, and an error if one cannot be read."""
    files, error = {}, ""
    for path in sorted(tree.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts and _stamp(path) != inputs.get(path):
            parts = Path(os.path.relpath(path, home)).parts
            name = "/".join("_parent" if part == ".." else part for part in parts)
            try:
                files[name] = path.read_bytes()
            except OSError as problem:
                error = f"its file {name} cannot be read: {problem.strerror}"
    return files, error


def _solvers_used(task: Task, scratch: Path) -> Any:
    """The solvers that the notebook's process logged, or else the one that its parameter names."""
    if logged := sorted(path.name for path in (scratch / _SOLVER_LOG).glob("*")):
        return ", ".join(logged)
    return None if task.solver == "auto" else task.solver


class Child:
    """A process of `kernel.py`. It starts on demand, and again after it has been killed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def _start(self, environment: dict[str, str]) -> subprocess.Popen[bytes]:
        self._log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        # The child has its own session, so that a signal meant for us leaves it alive to clean up.
        # It watches its standard input, which closes however this process ends, even on KILL.
        return subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("kernel.py"))],
            bufsize=0,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    def run(self, task: Task, scratch: Path, cancelled: Callable[[], bool], kernels: int) -> str:
        """Run `task` until it ends, times out or is cancelled. Returns its error, or ""."""
        (scratch / _SOLVER_LOG).mkdir(exist_ok=True)
        variables = {LOG_VARIABLE: str(scratch / _SOLVER_LOG)}
        job = vars(task) | {"files": None, "environment": variables}
        (scratch / JOB_FILE).write_text(json.dumps(job), "ascii")
        deadline = time.monotonic() + task.timeout_s
        if self._process and self._process.poll() is not None:
            self.close()
        process = self._process = self._process or self._start(_environment(task, kernels))
        assert process.stdin
        with suppress(OSError):  # the child has ended; Windows raises no BrokenPipeError for that
            process.stdin.write(json.dumps(str(scratch)).encode() + b"\n")
        while not (scratch / ERROR_FILE).exists():
            if process.poll() is not None:
                self._log.seek(0)
                last = self._log.read().strip().rpartition("\n")[2]
                return f"papermill ended with status {process.returncode}: {last}"
            if time.monotonic() > deadline or cancelled():
                self.close()
                return f"timed out after {task.timeout_s:g} s; raise the limit with --timeout"
            time.sleep(0.05)
        return str(json.loads((scratch / ERROR_FILE).read_bytes()))

    def close(self) -> None:
        if process := self._process:
            self._process = None
            with process, self._log:
                if process.poll() is None:
                    kill_tree(process.pid)


def run_task(
    task: Task, cancelled: Callable[[], bool], kernels: int = 1, child: Child | None = None
) -> Outcome:
    """Run `task` in a scratch folder, as one of this many `kernels` on this machine.

    A `child` that is given stays alive for the next task of the same run.
    """
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="vlcbo-", ignore_cleanup_errors=True) as scratch:
        stamps = _unpack(task, tree := Path(scratch, "files"))
        with nullcontext(child) if child else closing(Child()) as running:
            error = running.run(task, Path(scratch), cancelled, kernels)
        files, read_error = _outputs(tree / task.folder, tree, stamps)
        solver = _solvers_used(task, Path(scratch))
    if error.startswith("FileNotFoundError"):
        error += "; a point runs in a scratch folder, so list what it reads under the run's inputs"
    facts = {
        "solver": solver,
        "versions": _versions(),
        "seconds": round(time.monotonic() - started, 1),
    }
    return Outcome(files, error or read_error, facts)
