"""Find the rows and the numbers in CSV, however it was saved."""

from __future__ import annotations

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import orjson

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError

UNITS = {
    "m": "m|metres?|meters?",
    "cm": "cm|centimetres?|centimeters?",
    "mm": "mm|millimetres?|millimeters?",
    "deg": "deg|degrees?|°",
    "rad": "rad|radians?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "us|μs|usec|micros|microseconds?",
    "ns": "ns|nsec|nanos|nanoseconds?",
    "ticks": "ticks",
}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile("|".join(f"(?P<{unit}>{words})" for unit, words in UNITS.items()))
# No column is read in these, but a file that states one must not be read in another.
_OTHER_UNIT = re.compile(
    "km|dm|[uμ]m|in|inch(es)?|ft|feet|foot|min|minutes?|h|hours?|mrad|grad|gon|rev|turns"
)
ABSENT = re.compile(r"|[+-]?nan(\(ind\))?|n/?a|<na>|null|none", re.IGNORECASE)
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])")  # but no spreadsheet's error
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_GROUPED_WHOLE = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NO_DIGIT_FIRST = re.compile(r"\n(?! ?-?\d)")
_THREE_DECIMALS = re.compile(r"\.\d\d\d\n")

Block = tuple[list[int], list[list[str]]]  # each row's line in the file, and each column's cells


def column_key(cell: str) -> str:
    """A column's name without case, spaces or brackets: "Yaw (deg)" is yaw_deg."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cell).lower().replace("°", " deg"))
    return "_".join(words)


def unit_named(cell: str) -> str:
    """The key in `UNITS` of a cell that holds only a unit; otherwise empty."""
    match = _UNIT.fullmatch(column_key(cell))
    return str(match.lastgroup) if match else ""


def stated_unit(cell: str) -> str:
    """As `unit_named`, but also for the units that cannot be read, such as inches."""
    key = column_key(cell)
    return key if _OTHER_UNIT.fullmatch(key) else unit_named(key)


def loose_number(cell: str) -> float:
    """A cell that is only looked at, as a number. It is NaN if it is anything else."""
    text = cell.strip().replace("−", "-")
    value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def not_a_number(cell: str, line: int, column: str) -> InputError:
    """The error for a cell that must be a number."""
    shown = f"= {checks.short_repr(cell)}" if cell.strip() else "is empty, and"
    return InputError(f"line {line}: {column} {shown} must be a finite number")


def _plain_numbers(text: str, count: int) -> Array | None:
    """`count` lines at once, if each is empty or a bare, finite number; otherwise None."""
    if text.encode(errors="replace").translate(None, b"0123456789.eE+- \n"):
        return None
    try:  # several times faster than `float`, and as exact
        items = orjson.loads("[" + text[:-1].replace("\n", ",") + "]")
    except ValueError:  # JSON has no empty cell, "+1" or ".5"
        items = []
        with suppress(ValueError):
            items = [float(cell or "nan") for cell in text[:-1].split("\n")]
    values = np.array(items, float)
    return values if len(values) == count and not np.isinf(values).any() else None


class Numbers:
    """Reads numbers with either decimal mark, and notices when that becomes a guess."""

    def __init__(self) -> None:
        self.marks: set[str] = set()
        self.doubtful = ""

    def column(self, cells: list[str], lines: list[int], name: str, unit: str) -> Array:
        """The numbers of a column. A cell that is empty, or says that it has none, is NaN."""
        text = "\n".join(cells) + "\n"
        pointed = text.replace(",", ".")
        if (values := _plain_numbers(pointed, len(cells))) is None:
            rows = zip(cells, lines, strict=True)
            return np.array([self._read(cell, line, name, unit) for cell, line in rows])
        if not self.doubtful and _THREE_DECIMALS.search(pointed.replace(" ", "")):
            for cell, line in zip(map(str.strip, cells), lines, strict=True):
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    self.doubtful = f"line {line}: {name} = {cell!r}"
                    break
        self._note_marks(text)
        return values

    def _read(self, cell: str, line: int, name: str, unit: str) -> float:
        text = cell
        if not NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lstrip("'")
            if ABSENT.fullmatch(text):
                return math.nan
            text = re.sub(rf"\s*({UNITS.get(unit, '')})$", "", text)
            if grouped := _GROUPED.fullmatch(text) or _GROUPED_WHOLE.fullmatch(text):
                text = text.replace(grouped[1], "")
        value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            raise not_a_number(cell, line, name)
        if not self.doubtful and _MAYBE_THOUSANDS.fullmatch(text):
            self.doubtful = f"line {line}: {name} = {text!r}"
        self._note_marks(text)
        return value

    def _note_marks(self, text: str) -> None:
        self.marks.update(mark for mark in ".," if mark in text)
        if self.doubtful and len(self.marks) == 2:
            raise InputError(
                f"{self.doubtful} is ambiguous: the file's numbers have both points and commas, so "
                "this mark may be decimal or group thousands; use one decimal mark and no grouping"
            )

    def respelled(self, cells: list[str]) -> list[str]:
        """Cells that only pass through. They follow the poses from decimal commas to points."""
        texts = list(map(str.strip, cells))
        if self.marks != {","}:
            return texts
        return [text.replace(",", ".") if NUMBER.fullmatch(text) else text for text in texts]


def wordy(cells: list[str]) -> list[int]:
    """The indices of the cells that do not begin with a number."""
    if not _NO_DIGIT_FIRST.search("\n" + "\n".join(cells)):
        return []
    return [k for k, cell in enumerate(cells) if not NUMBER.match(cell.lstrip())]


def is_blank(cells: Iterable[str]) -> bool:
    """Whether a row has nothing in it."""
    return not "".join(cells).strip(" \t\xa0\x1a\ufeff")


def too_many_values(line: int, names: int) -> InputError:
    """The error for a value under no name."""
    return InputError(
        f"line {line} has more values than the header's {names} names; name every column, and if "
        "numbers have decimal commas put semicolons between columns"
    )


def read_blocks(
    lines: Iterator[str], start: int, delimiter: str, width: int, labelled: bool, size: int
) -> Iterator[Block]:
    """The rows below line `start`, about `size` at a time, in `width` columns, without comments.

    If the first column is `labelled` with free text, "#3" there is a label and not a comment.
    A row of `width` empty cells is kept, because it is a lost frame. An empty line is not.
    """
    comment = re.compile(r"\s*#(\s|$)") if labelled else COMMENT
    while texts := list(itertools.islice(lines, size)):
        if columns := _split(texts, delimiter, width):
            block = list(range(start + 1, start + 1 + len(texts))), columns
            start += len(texts)
        else:  # a quoted cell may run on past the block's last line
            source = itertools.chain(texts, lines)
            block, start = _parse(source, start, len(texts), delimiter, width, comment)
        yield block


def _split(texts: list[str], delimiter: str, width: int) -> list[list[str]] | None:
    """The columns of lines that all have `width` cells and no quote or comment; otherwise None."""
    if delimiter == " ":
        texts = list(map(str.strip, texts))
    text = ("\n" if delimiter == " " else "").join(texts)
    if '"' in text or "#" in text or (delimiter == " " and "  " in text):
        return None
    if set(map(str.count, texts, itertools.repeat(delimiter))) != {width - 1}:
        return None
    cells = text.removesuffix("\n").replace("\n", delimiter).split(delimiter)
    return [cells[i::width] for i in range(width)]


def _parse(
    lines: Iterable[str], start: int, count: int, delimiter: str, width: int, comment: re.Pattern
) -> tuple[Block, int]:
    """The rows that begin in the next `count` lines, and the line on which the last one ends."""

    def uncommented() -> Iterator[str]:
        for number, text in enumerate(lines, start=start + 1):
            if number == line and comment.match(text):  # at a row's start, not within a quoted cell
                yield ""
            elif delimiter == " " and text == " " * (width - 1) + "\n":
                yield '"" ' * (width - 1) + '""'
            else:
                yield text.strip() if delimiter == " " else text

    # Strict, because a quote that is never closed would otherwise swallow the rows below it.
    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    numbers, flat = [], []
    try:
        for cells in reader:
            if len(cells) >= width or not is_blank(cells):
                if len(cells) > width and "".join(cells[width:]).strip():
                    raise too_many_values(line, width)
                numbers.append(line)
                flat += cells if len(cells) == width else (cells + [""] * width)[:width]
            line = start + reader.line_num + 1
            if reader.line_num >= count:
                break
    except csv.Error as error:
        raise InputError(
            f"line {line}: not valid CSV ({error}); check its quotation marks"
        ) from None
    return (numbers, [flat[i::width] for i in range(width)]), line - 1
