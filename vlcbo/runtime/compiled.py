"""The solvers' inner loops: interpreted at first, and compiled once the work pays for it.

Compiled by numba, a loop is many times faster. But compiling takes seconds, and merely importing
numba takes longer than one pose does in plain Python. So a `Kernel` goes through three stages, and
stops as soon as its rows are done:

1. **Interpret** for up to `LOAD_S`. A small job ends here, and never imports numba. If numba is
   running already, this stage is skipped.
2. **Look in the cache** on disk, and use the machine code if it is there. If it is not, interpret
   for up to half of the time that compiling would take. With `EARLY_VARIABLE` set, interpret for
   no more than `LOAD_S` in all: a long grid sets it, as each of its points would wait anew.
3. **Compile**, and store the machine code for later runs. If numba is turned off, interpret all.

The time spent in interpreting adds up over a kernel's calls, so many small calls lead to compiling
too. A large batch does not use up that time: its first rows show that it will not finish.

To write a loop, mark it with `@kernel`, and each function that it calls with `@compiled`. Both ways
of running it give the same bits, as long as it keeps to +, −, ×, ÷ and `math`. Write x * x, as
x ** 2 is a call of pow in one and a product in the other. A function that both the kernel and
another function call is compiled twice, so keep the kernel itself short.

`machine_code` is the part that uses numba.
"""

from __future__ import annotations

import functools
import inspect
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from vlcbo.runtime import machine_code
from vlcbo.runtime.threads import in_worker, map_chunks

Array = NDArray[np.float64]
F = TypeVar("F", bound=Callable[..., Any])
ArgumentTypes = tuple[Any, ...]  # numba compiles once for each combination

EARLY_VARIABLE = "VLCBO_COMPILE_EARLY"
LOAD_S = 0.3  # about the time to import numba and read its cache
# Interpreting for as long as compiling takes would suit one run. But later runs gain too.
_SHARE_OF_COMPILE_TIME = 0.5
# A batch's time is predicted only after this share of the allowed time, as one row says little.
_SHARE_BEFORE_PREDICTING = 0.1


class _Interpreter:
    """What all kernels share while they have no machine code."""

    lock = threading.RLock()  # one thread at a time goes through the stages
    deadline = math.inf  # by `time.monotonic`, for the thread that holds the lock

    @classmethod
    def reset(cls) -> None:
        """After a fork, the thread that held the lock no longer exists."""
        cls.lock = threading.RLock()
        cls.deadline = math.inf


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Interpreter.reset)


class _TooSlow(Exception):
    """Interpreting has used up its time."""


def kernel(*, compile_s: float, entries: int) -> Callable[[F], F]:
    """Make a `Kernel` that compiles in about `compile_s`.

    A thread takes so many `entries` of the first argument at a time: about 10 ms of work.
    """
    return lambda function: Kernel(function, compile_s, entries)  # type: ignore[return-value]


def compiled(function: F) -> F:
    """Mark a plain function as one that a `kernel` may call."""
    machine_code.allow_calls(function)
    return function


def check_deadline() -> None:
    """Call this in any loop that can run long for one row. Compiled, it does nothing."""
    if time.monotonic() > _Interpreter.deadline:
        raise _TooSlow


machine_code.omit_calls(check_deadline)


class Kernel:
    """A loop over the rows of its array arguments, which gives one array with as many rows.

    Rows must not depend on each other. They are split between the stages, and between threads.
    """

    interprets = True  # tests and benchmarks set this to False, to compile at once

    def __init__(self, function: Callable[..., Array], compile_s: float, entries: int) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._compile_s = compile_s
        self._entries = entries
        # None stands for machine code that was looked for, and not found.
        self._code: dict[ArgumentTypes, Callable[..., Array] | None] = {}
        self._interpreted_s = 0.0

    def __call__(self, *given: Any, **named: Any) -> Array:
        if named:
            given = inspect.signature(self.function).bind(*given, **named).args
        arguments = [_in_standard_layout(value) for value in given]
        row_count = len(arguments[0])
        if not row_count:
            return self.function(*arguments)

        # A worker's share is small already, and each return waits for Python's lock.
        rows_per_chunk = row_count
        if not in_worker():
            rows_per_chunk = self._entries * row_count // max(1, arguments[0].size)

        types = tuple(map(_type_of, arguments))
        code = self._code.get(types)
        if code is not None and row_count <= rows_per_chunk:  # the commonest case, kept quick
            return code(*arguments)

        results: list[Array] = []
        if code is None:
            with _Interpreter.lock:
                self._go_through_stages(arguments, types, results)
            code = self._code.get(types)
        if code is not None:
            rest = _rows_of(arguments, slice(len(results), None))
            results += map_chunks(
                lambda rows: code(*_rows_of(rest, rows)), len(rest[0]), rows_per_chunk
            )
        return results[0] if len(results) == 1 else np.concatenate(results)

    def _go_through_stages(
        self, arguments: list[Any], types: ArgumentTypes, results: list[Array]
    ) -> None:
        """Add interpreted rows to `results`, until all are done or there is machine code."""
        no_rows = _rows_of(arguments, slice(0))

        # Stage 1, and the look in the cache. That is done only once.
        if self.interprets and types not in self._code:
            allowed_s = 0.0 if machine_code.numba_is_started() else LOAD_S
            if self._interpret(arguments, results, allowed_s):
                return
            self._code[types] = machine_code.load(self.function, no_rows)
        if self._code.get(types) is not None:  # from the cache, or from another thread
            return

        # The rest of stage 2.
        is_early = os.environ.get(EARLY_VARIABLE, "") not in ("", "0")
        allowed_s = LOAD_S if is_early else _SHARE_OF_COMPILE_TIME * self._compile_s
        if self.interprets and self._interpret(arguments, results, allowed_s):
            return

        # Stage 3.
        self._code[types] = machine_code.load_or_compile(self.function, no_rows)
        if self._code[types] is None:  # numba is turned off
            self._interpret(arguments, results, math.inf)

    def _interpret(self, arguments: list[Any], results: list[Array], allowed_s: float) -> bool:
        """Add one result for each row that has none, and return whether all are done.

        This stops early if the kernel's time in all its calls seems to exceed `allowed_s`.
        """
        remaining_s = allowed_s - self._interpreted_s
        if remaining_s <= 0:
            return False
        rest = _rows_of(arguments, slice(len(results), None))
        row_count = len(rest[0])
        started_at = time.monotonic()

        def interpret_row(row: slice) -> None:
            check_deadline()
            results.append(self.function(*_rows_of(rest, row)))
            elapsed_s = time.monotonic() - started_at
            predicted_s = elapsed_s * row_count / row.stop
            if elapsed_s > _SHARE_BEFORE_PREDICTING * remaining_s and predicted_s > remaining_s:
                raise _TooSlow

        _Interpreter.deadline = started_at + remaining_s
        try:
            # Machine code gives no warning for a division by zero, so neither may this.
            with np.errstate(all="ignore"), suppress(_TooSlow):
                map_chunks(interpret_row, row_count, step=1, least_chunks=math.inf)
        finally:
            _Interpreter.deadline = math.inf
            self._interpreted_s += time.monotonic() - started_at
        return len(results) == len(arguments[0])


def _in_standard_layout(value: Any) -> Any:
    """An array as contiguous and writable, because numba compiles again for each other layout."""
    if isinstance(value, np.ndarray) and not value.flags.carray:
        return value.copy()
    return value


def _type_of(value: Any) -> Any:
    """What numba needs to know of an argument in order to compile for it."""
    return (value.dtype, value.ndim) if isinstance(value, np.ndarray) else type(value)


def _rows_of(arguments: list[Any], rows: slice) -> list[Any]:
    """`arguments`, with each array cut to `rows`."""
    return [value[rows] if isinstance(value, np.ndarray) else value for value in arguments]
