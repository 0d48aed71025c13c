"""Show a progress bar or the reason for a wait, but only when a person is watching."""

import html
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

_told: set[str] = set()
_outer: ContextVar[Callable[[None], None] | None] = ContextVar("outer", default=None)


def _notebook_shell() -> Any:
    """IPython's shell if this process is a notebook's kernel, and else None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def person_is_waiting() -> bool:
    """True at a terminal and in a live notebook; false in a pipe, under nbval and papermill."""
    if os.environ.get("VLCBO_QUIET"):
        return False
    if shell := _notebook_shell():
        # A front end offers to answer `input()` only if somebody is there to type.
        return bool(shell.get_parent().get("content", {}).get("allow_stdin"))
    return sys.stderr is not None and sys.stderr.isatty()


class _NotebookLine:
    """A file for tqdm that shows its latest line in a notebook, and nothing once that is blank.

    Standard error would not do: JupyterLab paints it red, and keeps the box after the text is gone.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self._output = DisplayHandle()
        self._output.display({"text/html": ""}, raw=True)

    def write(self, text: str) -> None:
        line = html.escape(text.strip())
        self._output.update({"text/html": f"<samp>{line}</samp>" if line else ""}, raw=True)

    def flush(self) -> None:
        """Each line is sent as it is written."""


@contextmanager
def waiting_for(reason: str) -> Iterator[None]:
    """Tell a person why they wait: in a notebook while the block runs, and at a terminal once."""
    text = f"vlcbo: {reason}"
    if not person_is_waiting():
        yield
    elif _notebook_shell():
        line = _NotebookLine()
        line.write(text)
        try:
            yield
        finally:
            line.write("")
    else:
        if text not in _told:
            from tqdm import tqdm

            _told.add(text)
            tqdm.write(text, file=sys.stderr)  # this lifts any bar out of the way
        yield


def _bar(total: int | None, done: int, unit: str) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or a thread would outlive the call

    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing if a terminal reports no size
    return Bar(
        desc="vlcbo",
        total=total,
        initial=done,
        unit=f" {unit}",
        file=_NotebookLine() if _notebook_shell() else sys.stderr,
        leave=False,
        miniters=0,
        ncols=columns - 1,
        nrows=rows,
    )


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
