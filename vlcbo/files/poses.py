"""Read poses from CSV, a batch at a time."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError, PoseError
from vlcbo.files.delimited import NUMBER, Numbers, column_key, find_header, read_rows, unit_of
from vlcbo.files.text import PathName, named, open_text
from vlcbo.model.channel import check_pose
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

REQUIRED = ("x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg")
HEADING, TIME = "heading_deg", "t_s"


@dataclass(frozen=True)
class PoseBatch:
    """Consecutive rows of a pose file."""

    pose: Pose
    lines: list[int]  # each row's line in the file
    numbers: dict[str, Array]  # the columns that were read as numbers
    others: list[tuple[str, list[str]]]  # every other column: its name and its text


def _pose_of(columns: dict[str, Array]) -> Pose:
    x, y, z, yaw, pitch, roll = (columns[name] for name in REQUIRED)
    return Pose(np.column_stack([x, y, z]), yaw, pitch, roll, columns.get(HEADING))


def _batches(
    lines: Iterator[str], scenario: Scenario, needed: tuple[str, ...], size: int
) -> Iterator[PoseBatch]:
    start, delimiter, header, lines = find_header(lines, needed)
    keys = [column_key(cell) for cell in header]
    place = {name: keys.index(name) for name in (*needed, HEADING) if name in keys}
    for name in place:
        if keys.count(name) > 1:
            raise InputError(f"line {start}: two columns are called {name}; rename or drop one")
    numbers = Numbers()

    if HEADING not in place and (near := [key for key in keys if key.startswith("heading")]):
        warnings.warn(
            f"the column {near[0]} only passes through; name it {HEADING} to use it", stacklevel=1
        )

    def is_data(row: tuple[int, list[str]]) -> bool:
        """False for a row of units, and for a header repeated where two logs were joined."""
        if NUMBER.match("".join(row[1][place["x_m"] :][:1])):
            return True
        words = [column_key(cell) for cell in row[1]]
        stated = {name: word for name, i in place.items() if (word := "".join(words[i : i + 1]))}
        units = stated and all(re.fullmatch(unit_of(name), word) for name, word in stated.items())
        return words != keys and not units

    labelled = keys[0] not in (*place, TIME)
    rows = filter(is_data, read_rows(lines, start, delimiter, labelled))
    batch = list(itertools.islice(rows, size))
    # A spreadsheet pads its range with nameless, empty columns. Those alone are dropped.
    kept = [
        i
        for i, name in enumerate(header)
        if name.strip() or any("".join(cells[i : i + 1]).strip() for _, cells in batch)
    ]
    while True:
        values = np.empty((len(batch), len(place)))
        for row, (line, cells) in zip(values, batch, strict=True):
            cells += [""] * (len(header) - len(cells))
            if len(cells) > len(kept) and any(
                c.strip() for i, c in enumerate(cells) if i not in kept
            ):
                raise InputError(
                    f"line {line} has more values than the header's {len(kept)} names; name every "
                    "column, and if numbers have decimal commas put semicolons between columns"
                )
            for j, (name, i) in enumerate(place.items()):
                unset = name == HEADING and not cells[i].strip()
                row[j] = row[3] + 90 if unset else numbers.read(cells[i], line, name)
        columns = dict(zip(place, values.T, strict=True))
        pose = _pose_of(columns)
        try:
            check_pose(scenario, pose)
        except PoseError as error:
            line = batch[error.index[0]][0]
            raise InputError(f"line {line}: (x_m, y_m, z_m) = {error.problem}") from None
        others = [
            (header[i].strip() or f"column_{i + 1}", [numbers.respelled(c[i]) for _, c in batch])
            for i in kept
            if i not in place.values()
        ]
        yield PoseBatch(pose, [line for line, _ in batch], columns, others)
        if not (batch := list(itertools.islice(rows, size))):
            return


def read_poses(
    path: PathName,
    scenario: Scenario,
    *,
    timed: bool = False,
    encoding: str | None = None,
    size: int = 2048,
) -> Iterator[PoseBatch]:
    """The poses of a CSV file, `size` rows at a time, each checked against `scenario`."""
    with named(path), open_text(path, encoding) as file:
        yield from _batches(file, scenario, (*REQUIRED, TIME) if timed else REQUIRED, size)


def load_track(path: PathName, scenario: Scenario) -> tuple[Array, Pose]:
    """The times in seconds and the poses of a CSV file that has a rising `t_s` column."""
    batches = list(read_poses(path, scenario, timed=True))
    lines = [line for batch in batches for line in batch.lines]
    table = {
        name: np.concatenate([batch.numbers[name] for batch in batches])
        for name in batches[0].numbers
    }
    times = table[TIME]
    if len(times) < 2:
        raise InputError(f"{path}: a track needs at least 2 poses, and this has {len(times)}")
    if (stalls := np.diff(times) <= 0).any():
        k = checks.first(stalls)[0] + 1
        raise InputError(
            f"{path}: line {lines[k]}: t_s = {times[k]:.15g} must be above the "
            f"{times[k - 1]:.15g} before it"
        )
    return times, _pose_of(table)
