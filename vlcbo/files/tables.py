"""Write CSV that a spreadsheet opens safely."""

import csv
import itertools
import re
from collections.abc import Iterable
from typing import TextIO

import numpy as np
import orjson

from vlcbo.checks import Array

_NUMBER = re.compile(r"[+-](inf|(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?)?", re.IGNORECASE)
_NEEDS_CARE = re.compile(r"\n(?:[\s=+@]|-(?!\d+\.?\d*(?:[eE][+-]?\d+)?\n))")


def as_text(cell: object) -> object:
    """`cell`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if _NUMBER.fullmatch(cell.strip()) else "'" + cell
    return cell


def write_rows(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Append `rows` to a file opened with `newline=""`. Numbers keep every digit."""
    csv.writer(file, lineterminator="\n").writerows(map(as_text, row) for row in rows)


def _number_cells(table: Array) -> list[str]:
    """Each row of `table` as text, in the fewest digits that read back exactly."""
    text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    rows = text[2:-2].replace("null", "inf").split("],[")  # JSON has one word for all not finite
    for k in np.flatnonzero(~(table > -np.inf).all(axis=1)):
        rows[k] = ",".join(map(repr, table[k].tolist()))
    return rows


def _text_cells(cells: list[str]) -> list[str]:
    text = "\n".join(["", *cells, ""])
    marks = ',"\r\n'
    if any(mark in text for mark in marks[:3]) or text.count("\n") != len(cells) + 1:
        safe = (str(as_text(cell)) for cell in cells)
        return ['"' + c.replace('"', '""') + '"' if set(c) & set(marks) else c for c in safe]
    return [str(as_text(cell)) for cell in cells] if _NEEDS_CARE.search(text) else cells


def write_columns(file: TextIO, columns: list[Array | list[str]]) -> None:
    """As `write_rows`, but many times faster, from columns of floats or of text."""
    step = max(1, 2**14 // len(columns))  # so that the text of a long table is never held whole
    for start in range(0, len(columns[0]), step):
        _write_part(file, [column[start : start + step] for column in columns])


def _write_part(file: TextIO, columns: list[Array | list[str]]) -> None:
    parts: list[list[str]] = []
    for is_text, group in itertools.groupby(columns, lambda column: isinstance(column, list)):
        if is_text:
            parts += (_text_cells(list(column)) for column in group)
        else:
            parts.append(_number_cells(np.column_stack(list(group))))
    file.write("\n".join(map(",".join, zip(*parts, strict=True))) + "\n")
