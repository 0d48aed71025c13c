"""Compare what the lines above the data state with what the options and the names say."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace

from vlcbo.errors import InputError
from vlcbo.files.columns import (
    PER_DEGREE,
    PER_METRE,
    PER_SECOND,
    Column,
    Layout,
    clock_columns,
    part_named,
)
from vlcbo.files.conventions import Conventions
from vlcbo.files.delimited import column_key, stated_unit, unit_named
from vlcbo.files.header import Header, split

RATE_TOLERANCE = 0.01  # lets 30 Hz stand for 29.97
_RATE = re.compile(
    r"(?:frame[ _]?rate|sampl(?:e|ing)[ _]?rate|frequency|fps)(?:\W{1,3}hz)?\W{1,4}(\d+[.]?\d*)",
    re.IGNORECASE,
)
_UNITS_IN_TITLE = re.compile(r"units?\W{1,4}([a-z]+)", re.IGNORECASE)

Notice = Callable[[str], None]


def check_unit(column: Column, cell: str, line: int) -> None:
    """Refuse a `cell` in a row of units that gives `column` another unit than its name does."""
    unit = stated_unit(cell)
    if not unit or unit == column.unit or (not column.unit and unit_named(cell)):
        return
    stem = column.key.removesuffix(f"_{column.unit}").split("_")[0]
    if not unit_named(cell):
        remedy = "convert the column"
    elif any({unit, column.unit} <= units.keys() for units in (PER_METRE, PER_DEGREE, PER_SECOND)):
        remedy = f"correct one of them, as in {stem}_{unit}"
    else:
        remedy = "check the order of the columns"
    read_in = f"in {column.unit}" if column.unit else "not read in that unit"
    raise InputError(
        f"line {line}: the row of units says {cell.strip()}, but {column.key} is {read_in}; "
        f"{remedy}"
    )


def heed(header: Header, given: Conventions, notice: Notice) -> Header:
    """`header` with what the lines above the data add to it. Each conflict is named."""
    layout = header.layout
    for line, text in header.above:
        cells = split(text.lstrip("\ufeff# "), header.delimiter)
        if sum(bool(stated_unit(cell)) for cell in cells) >= 3 or _is_aligned_units(cells, header):
            layout = _with_units(layout, cells, line)
        elif given.columns and _is_aligned(cells, header):
            _compare_names(layout, cells, line, notice)
            if given.frame_rate_hz and not layout.unused_clock:
                keys = list(map(column_key, cells))
                layout = replace(layout, unused_clock=clock_columns(keys))
        _compare_title(layout, given, text, line, notice)
    return replace(header, layout=layout)


def _is_aligned(cells: list[str], header: Header) -> bool:
    """Whether `cells` stand over the columns one by one. A line may end with a delimiter."""
    if header.delimiter == " ":  # where a title or "Time (s)" also falls into several cells
        return len(cells) == len(header.names)
    return len(cells) > max(column.index for column in header.layout.columns)


def _is_aligned_units(cells: list[str], header: Header) -> bool:
    """Whether this is a row of few units, as over a time and a quaternion."""
    words = [cell for cell in cells if column_key(cell)]
    return bool(words) and all(map(stated_unit, words)) and _is_aligned(cells, header)


def _with_units(layout: Layout, cells: list[str], line: int) -> Layout:
    """Check a row of units. A time whose name has no unit takes the row's."""
    stated = dict(enumerate(cells))
    for column in layout.columns:
        check_unit(column, stated.get(column.index, ""), line)

    def completed(column: Column) -> Column:
        unit = unit_named(stated.get(column.index, ""))
        return replace(column, unit=unit) if unit in PER_SECOND and not column.unit else column

    time = layout.time and completed(layout.time)
    return replace(layout, time=time, unused_clock=list(map(completed, layout.unused_clock)))


def _compare_names(layout: Layout, cells: list[str], line: int, notice: Notice) -> None:
    """The option `columns` may correct a wrong header, so a conflict is only a notice."""
    read = {column.index for column in layout.columns}
    passed_over = {part_named(column_key(cell)) for k, cell in enumerate(cells) if k not in read}
    conflicts = []
    for column in layout.columns:
        cell = cells[column.index].strip()
        key = column_key(cell)
        unit = stated_unit(key.rpartition("_")[2]) if "_" in key else ""
        part = part_named(key)
        wanted = part_named(column.key)
        if unit and column.unit and unit != column.unit:
            conflicts.append(f"{cell!r} is in {unit}, but is read as {column.key} in {column.unit}")
        elif wanted and (part != wanted if part else wanted in passed_over):
            conflicts.append(f"{cell!r} is read as {column.key}")
    if conflicts:
        notice(
            f"the header on line {line} and the option columns disagree: {'; '.join(conflicts)}. "
            "If the header is right, correct --columns (columns in Python)"
        )


def _compare_title(
    layout: Layout, given: Conventions, text: str, line: int, notice: Notice
) -> None:
    """Name a frame rate or a unit of length in a title that is not the one in use."""
    rates_hz = list(map(float, _RATE.findall(text)))
    rate_hz = given.frame_rate_hz
    is_stated = any(math.isclose(rate_hz or 0, rate, rel_tol=RATE_TOLERANCE) for rate in rates_hz)
    if rate_hz and rates_hz and not is_stated:
        notice(
            f"line {line} states {rates_hz[-1]:g} Hz, but the frames are read at {rate_hz:g} Hz; "
            "if the file is right, correct --frame-rate-hz (frame_rate_hz in Python)"
        )
    for unit in map(unit_named, _UNITS_IN_TITLE.findall(text)):
        if unit in PER_METRE and layout.position and unit != layout.position[0].unit:
            notice(
                f"line {line} states lengths in {unit}, but {layout.position[0].key} is read in "
                f"{layout.position[0].unit}; if that line is right, name the columns x_{unit}, "
                f"y_{unit}, z_{unit}"
            )
