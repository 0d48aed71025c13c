"""Read poses from CSV, a batch at a time, however the file was saved."""

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError, PoseError
from vlcbo.files.text import PathName, named, open_text
from vlcbo.model.channel import check_pose
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

REQUIRED = ("x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg")
HEADING, TIME = "heading_deg", "t_s"
HEADER_LINES = 1000  # how far down the header may stand

_UNITS = {"m": "m", "s": "s", "deg": "deg|°"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class PoseBatch:
    """Consecutive rows of a pose file."""

    pose: Pose
    lines: list[int]  # each row's line in the file
    numbers: dict[str, Array]  # the columns that were read as numbers
    others: list[tuple[str, list[str]]]  # every other column: its name and its text


def _key(cell: str) -> str:
    """A column's name without case, spaces or brackets: "Yaw (deg)" is yaw_deg."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cell).lower().replace("°", " deg"))
    return "_".join(words)


def _find_header(lines: Iterable[str], needed: tuple[str, ...]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter, and the header's cells."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in enumerate(itertools.islice(lines, HEADER_LINES), start=1):
        line = line.lstrip("\ufeff# ").rstrip("\n")[:100_000]
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            keys = [_key(cell) for cell in cells]
            if all(name in keys for name in needed):
                return number, delimiter, cells
            score = sum(
                (name in keys) + any(k.split("_")[0] == name.split("_")[0] for k in keys)
                for name in needed
            )
            if score > nearest[0]:
                nearest = (score, number, cells)
    _, number, cells = nearest
    if not cells:
        raise InputError(f"no header found; one line must name the columns {', '.join(needed)}")
    missing = [name for name in needed if name not in map(_key, cells)]
    raise InputError(
        f"line {number}: the header has no column {', '.join(missing)}; it has "
        f"{checks.brief(', '.join(cells))} and needs {', '.join(needed)}"
    )


class _Numbers:
    """Reads numbers with either decimal mark, and notices when that becomes a guess."""

    def __init__(self) -> None:
        self.marks: set[str] = set()
        self.doubtful = ""

    def read(self, cell: str, line: int, column: str) -> float:
        text = cell
        if not _NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lstrip("'")
            text = re.sub(rf"\s*({_UNITS[column.rpartition('_')[2]]})$", "", text)
            if grouped := _GROUPED.fullmatch(text):
                text = text.replace(grouped[1], "")
        value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            shown = f"= {checks.brief(cell)}" if cell.strip() else "is empty, and"
            raise InputError(f"line {line}: {column} {shown} must be a finite number")
        self.marks.update(mark for mark in ".," if mark in text)
        if not self.doubtful and _MAYBE_THOUSANDS.fullmatch(text):
            self.doubtful = f"line {line}: {column} = {text!r}"
        if self.doubtful and len(self.marks) == 2:
            raise InputError(
                f"{self.doubtful} is ambiguous: the file's numbers have both points and commas, so "
                "this mark may be decimal or group thousands; use one decimal mark and no grouping"
            )
        return value

    def respelled(self, cell: str) -> str:
        """A cell that only passes through. It follows the poses from decimal commas to points."""
        text = cell.strip()
        return text.replace(",", ".") if self.marks == {","} and _NUMBER.fullmatch(text) else text


def _rows(lines: Iterable[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it begins."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    # Strict, because a quote that is never closed would otherwise swallow the rows below it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            if "".join(cells).strip(" \t\xa0\x1a\ufeff"):
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {line}: not valid CSV ({error}); check its quotation marks"
        ) from None


def _pose_of(columns: dict[str, Array]) -> Pose:
    x, y, z, yaw, pitch, roll = (columns[name] for name in REQUIRED)
    return Pose(np.column_stack([x, y, z]), yaw, pitch, roll, columns.get(HEADING))


def _batches(
    lines: Iterator[str], scenario: Scenario, needed: tuple[str, ...], size: int
) -> Iterator[PoseBatch]:
    start, delimiter, header = _find_header(lines, needed)
    keys = [_key(cell) for cell in header]
    place = {name: keys.index(name) for name in (*needed, HEADING) if name in keys}
    for name in place:
        if keys.count(name) > 1:
            raise InputError(f"line {start}: two columns are called {name}; rename or drop one")
    numbers = _Numbers()

    def is_data(row: tuple[int, list[str]]) -> bool:
        """False for a comment, a row of units, and a header repeated where two logs were joined."""
        cells = row[1]
        if any(_NUMBER.fullmatch(cells[i].strip()) for i in place.values() if i < len(cells)):
            return True
        words = [_key(cell) for cell in cells]
        units = all(words[i : i + 1] == name.split("_")[1:] for name, i in place.items())
        return not (cells[0].startswith("#") or units or words == keys)

    rows = filter(is_data, _rows(lines, start, delimiter))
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
