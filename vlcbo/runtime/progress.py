"""Show a progress bar, but only when a person is watching."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE_S = 2.0

_outer: ContextVar[Callable[[None], None] | None] = ContextVar("outer", default=None)


def person_is_waiting() -> bool:
    """True at a terminal and in a live notebook; false in a pipe, under nbval and papermill."""
    if os.environ.get("VLCBO_QUIET"):
        return False
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        # A front end offers to answer `input()` only if somebody is there to type.
        return bool(shell.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


def _bar(total: int | None, done: int, unit: str) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or a thread would outlive the call

    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing if a terminal reports no size
    look: dict[str, Any] = {"desc": "vlcbo", "leave": False, "ncols": columns - 1, "nrows": rows}
    return Bar(total=total, initial=done, unit=f" {unit}", miniters=0, **look)


@contextmanager
def progress(total: int | None, unit: str = "poses") -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number done so far. Only the outermost one draws a bar."""
    due = time.monotonic() + PATIENCE_S
    bar: Any = None
    if outer := _outer.get():
        yield lambda done: outer(None)  # a sign of life, so that its bar appears and its clock runs
        return
    shown = 0

    def report(done: int | None) -> None:
        nonlocal bar, due, shown
        shown = shown if done is None else done
        if time.monotonic() > due and shown != total:
            due = float("inf")
            if person_is_waiting():
                bar = _bar(total, shown, unit)
        if bar is not None:
            bar.update(shown - bar.n)

    owner = threading.current_thread()
    token = _outer.set(lambda done: report(done) if threading.current_thread() is owner else None)
    try:
        yield report
    finally:
        _outer.reset(token)
        if bar is not None:
            bar.close()
