"""The solvers' inner loops: interpreted at first, and compiled once the work pays for it.

Both ways give the same bits, as long as the loops keep to +, −, ×, ÷ and `math`. Write x * x, as
x ** 2 is a call of pow in one and a product in the other.
"""

import contextlib
import functools
import gc
import hashlib
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.progress import person_is_waiting
from vlcbo.runtime.threads import in_parts, in_worker

F = TypeVar("F", bound=Callable[..., Any])

LOAD_S = 0.15  # what may be spent interpreting when the machine code is already on disk

_INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SOLVERS = Path(__file__).parents[1] / "solvers"
# numba renews its cache when a function's own file changes, but not when a callee's does. It names
# cache files after the function, so a digest in that name covers all of the solvers.
_SOURCES = [
    Path(__file__),
    *sorted(_SOLVERS.rglob("*.py")),
    *sorted(_SOLVERS.parent.glob("beyond/[er]*/*.py")),
]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
_CACHED = re.compile(r".*_([0-9a-f]{8})-\d+\.py\w+(\.\d+)?\.nb[ic]")


class _State:
    lock = threading.RLock()  # for all but running compiled code
    deadline = math.inf
    told = False


class _TooSlow(Exception):
    """Interpreting has used up what compiling would cost."""


_unregistered: list[Callable[..., Any]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_State, "lock", threading.RLock()))


def compiled(function: F) -> F:
    """Mark a plain function as one that a `kernel` may call."""
    _unregistered.append(function)
    return function


def check_deadline() -> None:
    """Call this in any loop that can run long for one row. Compiled, it does nothing."""
    if time.monotonic() > _State.deadline:
        raise _TooSlow


@functools.cache
def _numba() -> Any:
    import numba
    import numba.core.event
    import numba.extending

    numba.extending.overload(check_deadline)(lambda: lambda: None)
    return numba


def _cache_folders() -> list[Path]:
    """Where numba may keep machine code. Asking numba would take longer than a small job."""
    shared = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    own = [] if chosen else [_SOLVERS / "__pycache__", _SOLVERS / "exact" / "__pycache__"]
    root = Path(chosen or Path(shared, "numba"))
    # There numba names a folder after the source's own, and a digest of its path.
    digests = {
        source.name: hashlib.sha1(os.path.abspath(source).encode()).hexdigest()
        for source in (_SOLVERS, _SOLVERS / "exact")
    }
    return own + [root / f"{name}_{digest}" for name, digest in digests.items()]


def _prune(folders: list[Path]) -> None:
    for file in (file for folder in folders for file in folder.glob("*.nb[ic]")):
        if (name := _CACHED.fullmatch(file.name)) and name[1] != _DIGEST:
            with contextlib.suppress(OSError):
                file.unlink()


def _tell() -> None:
    if not _State.told and person_is_waiting():
        _State.told = True
        print(
            "vlcbo: compiling the solvers, which takes up to 20 s for each. They are kept on disk.",
            file=sys.stderr,
            flush=True,
        )


class Kernel:
    """A loop over the rows of its array arguments, which gives one array with as many rows."""

    def __init__(self, function: Callable[..., Array], compile_s: float, entries: int) -> None:
        functools.update_wrapper(self, function)
        self.function, self._compile_s, self._entries = function, compile_s, entries
        self._name = f"{function.__qualname__}_{_DIGEST}"
        self._machine_code: Any = None
        self._spent_s = 0.0

    def __call__(self, *arguments: Any, **named: Any) -> Array:
        names = self.function.__code__.co_varnames[len(arguments) :][: len(named)]
        # One layout for every array, because numba would compile again for each other.
        given = [
            np.require(value, None, ["C", "W"]) if isinstance(value, np.ndarray) else value
            for value in (*arguments, *(named[name] for name in names))
        ]

        def rows(part: slice) -> list[Any]:
            return [value[part] if isinstance(value, np.ndarray) else value for value in given]

        count, results = len(given[0]), []
        if self._machine_code is None or not count:
            with _State.lock:
                results = self._interpret(rows, count)
                if len(results) < count:
                    self._compile(rows(slice(0)))
        if (done := len(results)) < count:
            results += in_parts(
                lambda part: self._machine_code(*rows(slice(done + part.start, done + part.stop))),
                count - done,
                # A worker's share is small already, and each return waits for Python's lock.
                count if in_worker() else self._entries // max(1, math.prod(given[0].shape[1:])),
            )
        return results[0] if len(results) == 1 else np.concatenate(results)

    @functools.cached_property
    def _is_on_disk(self) -> bool:
        return any(any(folder.glob(f"*.{self._name}-*.nbi")) for folder in _cache_folders())

    @property
    def _allowance_s(self) -> float:
        if os.environ.get("NUMBA_DISABLE_JIT", "0").strip() not in ("", "0"):
            return math.inf
        if self._is_on_disk:  # loading the first one starts numba, and the rest come at once
            return 0.0 if _numba.cache_info().currsize else LOAD_S
        return self._compile_s / 2  # half, as later runs gain too

    def _interpret(self, rows: Callable[[slice], list[Any]], count: int) -> list[Array]:
        """One result a row, for as long as all of them promise to fit within the allowance."""
        if not count:
            return [self.function(*rows(slice(0)))]
        results: list[Array] = []
        start, left_s = time.monotonic(), self._allowance_s - self._spent_s

        def one(part: slice) -> None:
            check_deadline()
            results.append(self.function(*rows(part)))
            elapsed_s = time.monotonic() - start
            if elapsed_s > left_s / 10 and elapsed_s * count / part.stop > left_s:
                raise _TooSlow

        _State.deadline = start + left_s if self._machine_code is None else -math.inf
        try:
            with np.errstate(all="ignore"), contextlib.suppress(_TooSlow):
                in_parts(one, count, 1, least_parts=math.inf)
        finally:
            _State.deadline = math.inf
            self._spent_s += time.monotonic() - start
        return results

    def _compile(self, no_rows: list[Any]) -> None:
        if self._machine_code is not None:
            return
        numba = _numba()
        while _unregistered:
            numba.extending.register_jitable(**_INNER)(_unregistered.pop())
        self.function.__qualname__ = self._name
        code = numba.njit(self.function, error_model="numpy", nogil=True, no_cfunc_wrapper=True)
        with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
            code.enable_caching()

        class Teller(numba.core.event.Listener):  # type: ignore[name-defined]
            def on_start(self, event: Any) -> None:
                _tell()

            def on_end(self, event: Any) -> None:
                pass

        usual = gc.get_threshold()
        gc.set_threshold(100_000)  # numba makes so many objects that collecting slows it
        try:
            with numba.core.event.install_listener("numba:compile", Teller()):
                code(*no_rows)
        finally:
            gc.set_threshold(*usual)
        if code.stats.cache_misses:
            _prune([*_cache_folders(), *map(Path, filter(None, [code.stats.cache_path]))])
        self._machine_code = code


def kernel(*, compile_s: float, entries: int) -> Callable[[F], F]:
    """Make a `Kernel` that compiles in about `compile_s`.

    A thread takes so many `entries` of the first argument at a time: about 10 ms of work.
    """
    return lambda function: Kernel(function, compile_s, entries)  # type: ignore[return-value]
