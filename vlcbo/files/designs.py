"""Stream a file of poses into a file of designs."""

import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.poses import PoseBatch
from vlcbo.files.tables import write_columns, write_rows
from vlcbo.model.pose import Pose
from vlcbo.runtime.progress import progress
from vlcbo.schemes.result import Design


@contextmanager
def destination(path: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that takes the place of `path` only once it is complete."""
    if path is None or (
        path.exists() and not path.is_file()
    ):  # a pipe or a device cannot be replaced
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


def write_designs(
    batches: Iterable[PoseBatch], solve: Callable[[Pose], Design], file: TextIO
) -> None:
    """One row a pose: the pose, the file's other columns, then the design."""
    done = 0
    with progress(None) as report:
        for index, batch in enumerate(batches):
            designs = _columns(solve(batch.pose))
            if index == 0:
                names = [*batch.numbers]
                for name, _ in batch.others:
                    while name in designs or name in names:
                        name = f"input_{name}"
                    names.append(name)
                write_rows(file, [[*names, *designs]])
            others = (cells for _, cells in batch.others)
            write_columns(file, [*batch.numbers.values(), *others, *designs.values()])
            file.flush()
            done += len(batch.pose)
            if not file.isatty():  # rows on the screen are progress enough
                report(done)
