"""The solvers' inner loops: interpreted at first, and compiled once the work pays for it.

Both ways give the same bits, as long as the loops keep to +, −, ×, ÷ and `math`. Write x * x, as
x ** 2 is a call of pow in one and a product in the other.
"""

import functools
import math
import os
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from vlcbo.runtime.fingerprint import DIGITS, fingerprint
from vlcbo.runtime.progress import waiting_for
from vlcbo.runtime.threads import in_worker, map_chunks

Array = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])

LOAD_S = 0.3  # interpret for this long before numba is started to look in its cache

_COMPILING = "compiling the solvers, which takes up to 20 s for each. They are kept on disk."
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _State:
    lock = threading.RLock()  # for all but running compiled code
    numba_lock = threading.RLock()  # a fork waits for this, or numba's own locks would stay held
    deadline = math.inf


class _TooSlow(Exception):
    """Interpreting has used up its time."""


class _NotCached(Exception):
    """The machine code is not on disk, and compiling was not asked for."""


def _reset_after_fork() -> None:
    _State.lock, _State.numba_lock, _State.deadline = threading.RLock(), threading.RLock(), math.inf


_unregistered: list[Callable[..., Any]] = []
_printed: set[str] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _State.numba_lock.acquire(),
        after_in_parent=lambda: _State.numba_lock.release(),
        after_in_child=_reset_after_fork,
    )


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


def _cache_notice(error: Exception) -> None:
    if "cache" not in _printed:
        _printed.add("cache")
        warnings.warn(
            f"the compiler's cache could not be read or written ({type(error).__name__}: {error}). "
            "Only time is lost. NUMBA_CACHE_DIR chooses another folder",
            stacklevel=2,
        )


def _is_cache_fault(error: Exception) -> bool:
    """Whether `error` arose while numba read or wrote its cache, and in no code of the caller's.

    Its type cannot tell. A damaged pickle raises anything, and a time-out is an OSError.
    """
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    origin = modules[-1].partition(".")[0]
    is_library = origin in ("numba", "llvmlite", "numpy") or origin in sys.stdlib_module_names
    return is_library and "numba.core.caching" in modules


def _empty_cache(code: Any) -> None:
    """Drop the cache of numba's function `code`, if it has one that can be written."""
    try:
        if code is not None:
            code.recompile()
    except Exception as error:
        if not _is_cache_fault(error):
            raise


def _machine_code(function: Callable[..., Array], no_rows: list[Any], may_compile: bool) -> Any:
    """`function` from numba's cache, or compiled if `may_compile`, or else None."""
    numba = _numba()
    if numba.config.DISABLE_JIT:
        return None
    while _unregistered:
        numba.extending.register_jitable(no_cpython_wrapper=True, **_OPTIONS)(_unregistered.pop())
    # numba keeps one cache for each name, so each version of the function gets a name of its own.
    digest = fingerprint(function, *_OPTIONS.items())
    function.__qualname__ = f"{function.__name__}_{digest}"

    class Listener(numba.core.event.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is not code:
                return
            if not may_compile:
                raise _NotCached
            notice.enter_context(waiting_for(_COMPILING))

        def on_end(self, event: Any) -> None:
            pass

    # After a failure of the cache, it is emptied and tried again. The last attempt has no cache.
    for cache in (True, True, False):
        code = None
        try:
            code = numba.njit(function, nogil=True, cache=cache, **_OPTIONS)
            with (
                ExitStack() as notice,
                numba.core.event.install_listener("numba:compile", Listener()),
            ):
                code(*no_rows)
        except _NotCached:
            return None
        except Exception as error:  # a damaged pickle can raise anything
            if not (cache and _is_cache_fault(error)):
                raise
            _cache_notice(error)
            if code is None or not code.signatures:
                _empty_cache(code)
                continue
        # Delete what other versions compiled. `stats` is not documented; without it, they stay.
        with suppress(AttributeError, TypeError, OSError):
            for file in Path(code.stats.cache_path).glob(
                f"*.{function.__name__}_{'?' * DIGITS}-*.nb?"
            ):
                if digest not in file.name:
                    file.unlink()
        return code


class Kernel:
    """A loop over the rows of its array arguments, which gives one array with as many rows."""

    interprets = True  # tests and benchmarks set this to False, to compile at once

    def __init__(self, function: Callable[..., Array], compile_s: float, entries: int) -> None:
        functools.update_wrapper(self, function)
        self.function, self._compile_s, self._entries = function, compile_s, entries
        self._code: dict[tuple[Any, ...], Any] = {}  # by argument types; None if not in the cache
        self._spent_s = 0.0

    def __call__(self, *arguments: Any, **named: Any) -> Array:
        names = self.function.__code__.co_varnames[len(arguments) :][: len(named)]
        # One layout for every array, because numba would compile again for each other.
        given = [
            value.copy() if isinstance(value, np.ndarray) and not value.flags.carray else value
            for value in (*arguments, *(named[name] for name in names))
        ]
        types = tuple((v.dtype, v.ndim) if isinstance(v, np.ndarray) else type(v) for v in given)

        def rows(start: int, stop: int) -> list[Any]:
            return [v[start:stop] if isinstance(v, np.ndarray) else v for v in given]

        if not (count := len(given[0])):
            return self.function(*given)
        # A worker's share is small already, and each return waits for Python's lock.
        step = count if in_worker() else self._entries * count // max(1, given[0].size)
        results: list[Array] = []
        if self._code.get(types) and count <= step:
            return self._code[types](*given)
        if not self._code.get(types):
            with _State.lock:
                for may_compile, budget_s in self._stages(types):
                    if self._code.get(types) or self._interpret(rows, count, results, budget_s):
                        break
                    with _State.numba_lock:
                        self._code[types] = _machine_code(self.function, rows(0, 0), may_compile)
        if (done := len(results)) < count:
            results += map_chunks(
                lambda part: self._code[types](*rows(done + part.start, done + part.stop)),
                count - done,
                step,
            )
        return results[0] if len(results) == 1 else np.concatenate(results)

    def _stages(self, types: tuple[Any, ...]) -> list[tuple[bool, float]]:
        """How long to interpret before looking in the cache, and before compiling."""
        if not self.interprets:
            return [(True, 0.0), (True, math.inf)]
        load = (False, 0.0 if _numba.cache_info().currsize else LOAD_S)
        # Half of the time to compile, as later runs gain too. The last stage is for a disabled JIT.
        return [load] * (types not in self._code) + [(True, self._compile_s / 2), (True, math.inf)]

    def _interpret(
        self, rows: Callable[..., list[Any]], count: int, results: list[Array], total_s: float
    ) -> bool:
        """Add one result a row, while all rows seem to fit in `total_s`. True if all are done."""
        start, left_s, done = time.monotonic(), total_s - self._spent_s, len(results)

        def one(part: slice) -> None:
            check_deadline()
            results.append(self.function(*rows(done + part.start, done + part.stop)))
            elapsed_s = time.monotonic() - start
            if elapsed_s > left_s / 10 and elapsed_s * (count - done) / part.stop > left_s:
                raise _TooSlow

        _State.deadline = start + left_s
        try:
            with np.errstate(all="ignore"), suppress(_TooSlow):
                if left_s > 0:
                    map_chunks(one, count - done, 1, least_chunks=math.inf)
        finally:
            _State.deadline = math.inf
            self._spent_s += time.monotonic() - start
        return len(results) == count


def kernel(*, compile_s: float, entries: int) -> Callable[[F], F]:
    """Make a `Kernel` that compiles in about `compile_s`.

    A thread takes so many `entries` of the first argument at a time: about 10 ms of work.
    """
    return lambda function: Kernel(function, compile_s, entries)  # type: ignore[return-value]
