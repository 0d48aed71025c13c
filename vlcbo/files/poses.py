"""Read poses from CSV, a batch at a time, however the file was saved."""

import csv
import itertools
import math
import re
import unicodedata
import warnings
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

_UNITS = {"m": "m|metres|meters", "s": "s|sec|seconds", "deg": "deg|degrees?|°"}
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


def _unit_of(column: str) -> str:
    """A pattern for the ways to write a column's unit."""
    return _UNITS[column.rpartition("_")[2]]


def _find_header(
    lines: Iterator[str], needed: tuple[str, ...]
) -> tuple[int, str, list[str], Iterator[str]]:
    """The header's line number, the delimiter, the header's cells, and the lines below it."""
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    commented = None  # NumPy writes its header as a comment, but a plain one below would win
    below: list[str] = []
    for number, line in enumerate(itertools.islice(lines, HEADER_LINES), start=1):
        below.append(line)
        is_comment = line.lstrip("\ufeff ").startswith("#")
        text = line.lstrip("\ufeff# ").rstrip("\n")[:100_000]
        for delimiter in ",;\t| ":
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            keys = [_key(cell) for cell in cells]
            if all(name in keys for name in needed):
                if not is_comment:
                    return number, delimiter, cells, lines
                commented, below = (number, delimiter, cells), []
                break
            stems = {key.split("_")[0] for key in keys}
            score = sum((name in keys) + (name.split("_")[0] in stems) for name in needed)
            if score > nearest[0]:
                nearest = (score, number, cells)
        if commented and text.strip() and not is_comment:
            break
    if commented:
        return *commented, itertools.chain(below, lines)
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
            text = re.sub(rf"\s*({_unit_of(column)})$", "", text)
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


def _rows(
    lines: Iterable[str], start: int, delimiter: str, labelled: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is neither blank nor a comment, with the line on which it begins.

    If the first column is `labelled` with free text, "#3" there is a label and not a comment.
    """
    comment = re.compile(r"\s*#(\s|$)" if labelled else r"\s*#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")

    def uncommented() -> Iterator[str]:
        for number, text in enumerate(lines, start=start + 1):
            if number == line and comment.match(text):  # at a row's start, not within a quoted cell
                yield ""
            else:
                yield text.strip() if delimiter == " " else text

    # Strict, because a quote that is never closed would otherwise swallow the rows below it.
    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True)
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
    start, delimiter, header, lines = _find_header(lines, needed)
    keys = [_key(cell) for cell in header]
    place = {name: keys.index(name) for name in (*needed, HEADING) if name in keys}
    for name in place:
        if keys.count(name) > 1:
            raise InputError(f"line {start}: two columns are called {name}; rename or drop one")
    numbers = _Numbers()

    if HEADING not in place and (near := [key for key in keys if key.startswith("heading")]):
        warnings.warn(
            f"the column {near[0]} only passes through; name it {HEADING} to use it", stacklevel=1
        )

    def is_data(row: tuple[int, list[str]]) -> bool:
        """False for a row of units, and for a header repeated where two logs were joined."""
        if _NUMBER.match("".join(row[1][place["x_m"] :][:1])):
            return True
        words = [_key(cell) for cell in row[1]]
        return words != keys and not all(
            re.fullmatch(_unit_of(name), "".join(words[i : i + 1])) for name, i in place.items()
        )

    labelled = keys[0] not in (*place, TIME)
    rows = filter(is_data, _rows(lines, start, delimiter, labelled))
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
