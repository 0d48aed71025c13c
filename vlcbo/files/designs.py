"""Stream a file of poses into a file of designs."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.poses import PoseBatch
from vlcbo.files.tables import write_columns, write_rows
from vlcbo.files.text import as_path
from vlcbo.model.pose import Pose
from vlcbo.result import Design
from vlcbo.runtime.progress import progress
from vlcbo.runtime.threads import prefetch


@contextmanager
def destination(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that takes the place of `path` only once it is complete."""
    # A pipe or a device cannot be replaced.
    if path is None or (as_path(path).exists() and not path.is_file()):
        target = path or sys.stdout.fileno()
        with open(target, "w", encoding="utf-8", newline="", closefd=path is not None) as file:
            yield file
        return
    final = path.resolve()
    partial = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def _columns(design: Design) -> dict[str, Array | list[str]]:
    """The columns of `Design.to_frame`, without the time that importing pandas takes."""
    names = ("power", "lower_bound", "rate", "tilt_deg", "azimuth_deg")
    return {
        "feasible": ["True" if served else "False" for served in design.feasible.tolist()],
        "status": design.status.tolist(),
        **{name: getattr(design, name) for name in names},
        **{f"beam_{i}": beam for i, beam in enumerate(design.beam.T, start=1)},
    }


def _write(file: TextIO, batch: PoseBatch, design: Design, with_header: bool) -> None:
    designs = _columns(design)
    if with_header:
        names = [*batch.numbers]
        for name, _ in batch.others:
            while name in designs or name in names:
                name = f"input_{name}"
            names.append(name)
        write_rows(file, [[*names, *designs]])
    others = (cells for _, cells in batch.others)
    write_columns(file, [*batch.numbers.values(), *others, *designs.values()])
    file.flush()


def write_designs(
    batches: Iterable[PoseBatch],
    solve: Callable[[Pose], Design],
    file: TextIO,
    overlap: bool = False,
) -> None:
    """One row a pose: the pose, the file's other columns, then the design.

    With `overlap`, one batch is read and another written while a third is solved. That is for
    files on disk: a thread that waits for a pipe could not be stopped.
    """
    done, writing = 0, None
    with progress(None) as report, ThreadPoolExecutor(1) as writer:
        for index, batch in enumerate(prefetch(batches) if overlap else batches):
            design = solve(batch.pose)
            if writing:
                writing.result()
            if overlap:
                writing = writer.submit(_write, file, batch, design, index == 0)
            else:
                _write(file, batch, design, index == 0)
            done += len(batch.pose)
            if not file.isatty():  # rows on the screen are progress enough
                report(done)
        if writing:
            writing.result()
