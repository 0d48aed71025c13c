"""Read the cells of a table as numbers, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np
import orjson

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.units import SPELLINGS

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
ABSENT = re.compile(r"|[+-]?nan(\(ind\))?|n/?a|<na>|null|none", re.IGNORECASE)  # or an empty cell
MAX_MAGNITUDE = 1e100  # values are clipped to this before they are squared, against overflow

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d+")  # 1,234.5
_GROUPED_WHOLE = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(\1\d{3})+")  # 1,234,567
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
# These two search a whole column at once, with one cell a line.
_NO_DIGIT_FIRST = re.compile(r"\n(?! ?-?\d)")
_THREE_DECIMALS = re.compile(r"\.\d\d\d\n")


def is_number_or_absent(cell: str) -> bool:
    """Whether `cell` is a number, or says that it has none."""
    return bool(NUMBER.fullmatch(cell) or ABSENT.fullmatch(cell))


def loose_number(cell: str) -> float:
    """A cell that is only looked at, as a number. It is NaN if it is anything else."""
    text = cell.strip().replace("−", "-")
    value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def indices_of_text(cells: list[str]) -> list[int]:
    """The indices of the cells that do not begin with a number."""
    if not _NO_DIGIT_FIRST.search("\n" + "\n".join(cells)):
        return []
    return [k for k, cell in enumerate(cells) if not NUMBER.match(cell.lstrip())]


def not_a_number(cell: str, line: int, column: str) -> InputError:
    """The error for a cell that must be a number."""
    shown = f"= {checks.short_repr(cell)}" if cell.strip() else "is empty, and"
    return InputError(f"line {line}: {column} {shown} must be a finite number")


def _plain_numbers(text: str, count: int) -> Array | None:
    """`count` lines at once, if each is empty or a bare, finite number; otherwise None."""
    other_characters = text.encode(errors="replace").translate(None, b"0123456789.eE+- \n")
    if other_characters:
        return None
    text = text.removesuffix("\n")
    try:  # several times faster than `float`, and as exact
        items = orjson.loads("[" + text.replace("\n", ",") + "]")
    except ValueError:  # JSON has no empty cell, "+1" or ".5"
        try:
            items = [float(cell or "nan") for cell in text.split("\n")]
        except ValueError:
            items = []
    values = np.array(items, float)
    if len(values) != count or np.isinf(values).any():
        return None
    return values


def _without_grouping(text: str) -> str:
    """A number without the marks that group its thousands, where they cannot be decimal."""
    grouped = _GROUPED.fullmatch(text) or _GROUPED_WHOLE.fullmatch(text)
    if not grouped:
        return text
    mark = grouped[1]
    return text.replace(mark, "")


class NumberReader:
    """Reads one file's numbers with either decimal mark, and refuses to guess between the two."""

    def __init__(self) -> None:
        self._marks: set[str] = set()  # of "." and ",", those seen so far
        self._ambiguous = ""  # names the first cell like 1,234, whose mark may group thousands

    def column(self, cells: list[str], lines: list[int], name: str, unit: str) -> Array:
        """The numbers of a column. A cell that is empty, or says that it has none, is NaN."""
        text = "\n".join(cells) + "\n"
        with_points = text.replace(",", ".")
        values = _plain_numbers(with_points, len(cells))
        if values is None:
            rows = zip(cells, lines, strict=True)
            return np.array([self._cell(cell, line, name, unit) for cell, line in rows])

        if not self._ambiguous and _THREE_DECIMALS.search(with_points.replace(" ", "")):
            for cell, line in zip(map(str.strip, cells), lines, strict=True):
                if _MAYBE_THOUSANDS.fullmatch(cell):
                    self._ambiguous = f"line {line}: {name} = {cell!r}"
                    break
        self._note_marks(text)
        return values

    def _cell(self, cell: str, line: int, name: str, unit: str) -> float:
        """One cell, which may also have its column's unit, or grouped thousands."""
        text = cell
        if not NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
            text = text.lstrip("'")  # with which a spreadsheet marks a cell as text
            if ABSENT.fullmatch(text):
                return math.nan
            text = re.sub(rf"\s*({SPELLINGS.get(unit, '')})$", "", text)
            text = _without_grouping(text)
        value = float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            raise not_a_number(cell, line, name)
        if not self._ambiguous and _MAYBE_THOUSANDS.fullmatch(text):
            self._ambiguous = f"line {line}: {name} = {text!r}"
        self._note_marks(text)
        return value

    def _note_marks(self, text: str) -> None:
        """Remember the marks in `text`. A file that has both may have no cell like 1,234."""
        self._marks.update(mark for mark in ".," if mark in text)
        if self._ambiguous and self._marks == {".", ","}:
            raise InputError(
                f"{self._ambiguous} is ambiguous: the file's numbers have both points and commas, "
                "so this mark may be decimal or group thousands; use one decimal mark and no "
                "grouping"
            )

    def respelled(self, cells: list[str]) -> list[str]:
        """Cells that only pass through. If the poses have decimal commas, numbers get points."""
        texts = list(map(str.strip, cells))
        if self._marks != {","}:
            return texts
        return [text.replace(",", ".") if NUMBER.fullmatch(text) else text for text in texts]
