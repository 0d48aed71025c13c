"""Write CSV that a spreadsheet opens safely."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

_NUMBER = re.compile(r"[+-](inf|(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?)?", re.IGNORECASE)


def as_text(cell: object) -> object:
    """`cell`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if _NUMBER.fullmatch(cell.strip()) else "'" + cell
    return cell


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Append `rows` to a file opened with `newline=""`. Numbers keep every digit."""
    csv.writer(file, lineterminator="\n").writerows(map(as_text, row) for row in rows)
