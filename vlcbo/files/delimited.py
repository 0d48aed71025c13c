"""Find the header, the rows and the numbers in CSV, however it was saved."""

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator

from vlcbo import checks
from vlcbo.errors import InputError

HEADER_LINES = 1000  # how far down the header may stand

_UNITS = {"m": "m|metres|meters", "s": "s|sec|seconds", "deg": "deg|degrees?|°"}
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def column_key(cell: str) -> str:
    """A column's name without case, spaces or brackets: "Yaw (deg)" is yaw_deg."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", cell).lower().replace("°", " deg"))
    return "_".join(words)


def unit_of(column: str) -> str:
    """A pattern for the ways to write a column's unit."""
    return _UNITS[column.rpartition("_")[2]]


def find_header(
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
            keys = [column_key(cell) for cell in cells]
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
    missing = [name for name in needed if name not in map(column_key, cells)]
    raise InputError(
        f"line {number}: the header has no column {', '.join(missing)}; it has "
        f"{checks.brief(', '.join(cells))} and needs {', '.join(needed)}"
    )


class Numbers:
    """Reads numbers with either decimal mark, and notices when that becomes a guess."""

    def __init__(self) -> None:
        self.marks: set[str] = set()
        self.doubtful = ""

    def read(self, cell: str, line: int, column: str) -> float:
        text = cell
        if not NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text).replace("−", "-").strip().lstrip("'")
            text = re.sub(rf"\s*({unit_of(column)})$", "", text)
            if grouped := _GROUPED.fullmatch(text):
                text = text.replace(grouped[1], "")
        value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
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
        return text.replace(",", ".") if self.marks == {","} and NUMBER.fullmatch(text) else text


def read_rows(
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
