"""Turn the rows of a pose file into numbers, and leave out those that hold no pose."""

import itertools
import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.files import delimited
from vlcbo.files.columns import Column
from vlcbo.files.delimited import Block, column_key, unit_named
from vlcbo.files.header import Header

MAX_CELLS = 2**18  # of one batch, so that a wide file needs no more memory than a narrow one


@dataclass(frozen=True)
class Rows:
    """Consecutive rows that hold a pose, in the file's own units and conventions."""

    lines: list[int]
    position: Array  # (K, 3), or (K, 0)
    attitude: Array  # (K, 3), (K, 4) or (K, 9), as the layout's kind has it
    heading: Array | None  # NaN where it is not given
    time: Array | None  # or the number of the frame
    others: list[tuple[str, list[str]]]
    lost: int  # rows among these that had no pose
    repeated: int  # rows among these with the time of the one before


def _only(block: Block, keep: Mask) -> Block:
    if keep.all():
        return block
    flags = keep.tolist()
    lines, cells = block
    return list(itertools.compress(lines, flags)), [
        list(itertools.compress(c, flags)) for c in cells
    ]


def _is_data(row: list[str], line: int, header: Header, columns: list[Column]) -> bool:
    """False for a blank row, a row of units, and a header repeated where two logs were joined."""
    if not any(row[column.index] for column in header.layout.position + header.layout.attitude):
        # Lost frames can be many, so they are spared the rest. A lone unit is the time's.
        return not delimited.is_blank(row) and not unit_named("".join(row))
    words = list(map(column_key, row))
    if delimited.is_blank(row) or words == list(map(column_key, header.names)):
        return False
    stated = [(column, row[column.index]) for column in columns if words[column.index]]
    if not stated:  # dashes, as under a quaternion, which has no unit
        return any(word and not unit_named(word) for word in words)
    if not all(unit_named(cell) for _, cell in stated):
        return True
    for column, cell in stated:
        if column.unit not in ("", unit := unit_named(cell)):
            raise InputError(
                f"line {line}: the row of units says {cell.strip()}, but {column.key} is in "
                f"{column.unit}; correct one of them, as in {column.key.split('_')[0]}_{unit}"
            )
    return False


def read_rows(
    lines: Iterator[str], header: Header, timed: bool, framed: bool, size: int
) -> Iterator[Rows]:
    """The rows below `header`, up to `size` at a time. An empty file gives one empty batch.

    Time is read as a number if it is `timed` or `framed`. Frames with no column count the rows.
    """
    layout, names = header.layout, header.names
    pose = layout.position + layout.attitude
    clock = layout.time if timed or framed else None
    nanoseconds = layout.stamp[1:] if clock in layout.stamp else []
    read = [*pose, *(column for column in (clock, layout.heading) if column)]
    used = {column.index for column in read if timed or column != clock}
    labelled = all(column.index for column in read) and column_key(names[0]) != "t_s"
    size = max(1, min(size, MAX_CELLS // len(names)))
    blocks = delimited.read_blocks(lines, header.line, header.delimiter, len(names), labelled, size)
    numbers = delimited.Numbers()
    kept: list[int] = []
    previous: object = None
    count = 0

    def values(block: Block, column: Column) -> Array:
        return numbers.column(block[1][column.index], block[0], column.key, column.unit)

    def require(block: Block, absent: Mask, columns: list[Column]) -> None:
        if absent.any():
            row, k = checks.first(absent)
            cell = block[1][columns[k].index][row]
            raise delimited.not_a_number(cell, block[0][row], columns[k].key)

    empty: Block = ([], [[] for _ in names])
    for block in itertools.chain(blocks, [empty]):
        keep = np.ones(len(block[0]), bool)
        for k in delimited.wordy(block[1][pose[0].index]):
            keep[k] = _is_data([cells[k] for cells in block[1]], block[0][k], header, read)
        block = _only(block, keep)
        if not block[0] and (kept or block is not empty):
            continue
        # A spreadsheet pads its range with nameless, empty columns. Those alone are dropped.
        filled = [i for i, name in enumerate(names) if name.strip() or "".join(block[1][i]).strip()]
        kept = kept or filled
        for i in set(filled) - set(kept):
            line = next(n for n, cell in zip(block[0], block[1][i], strict=True) if cell.strip())
            raise delimited.too_many_values(line, len(kept))

        table = np.column_stack([values(block, column) for column in pose])
        absent, split = np.isnan(table), len(layout.position)
        lost = np.asarray(absent[:, split:].all(axis=1))
        if split:
            lost |= absent[:, :split].all(axis=1)
        if layout.kind == "quaternion":
            lost |= abs(table[:, split:]).max(axis=1) < 1e-9
        require(block, absent & ~lost[:, None], pose)
        block, table = _only(block, ~lost), table[~lost]

        time: Array | None = (np.flatnonzero(~lost) + count).astype(float) if framed else None
        time, count = values(block, clock) if clock else time, count + len(lost)
        keep, repeated = np.ones(len(table), bool), 0
        if clock and time is not None:
            require(block, np.isnan(time)[:, None], [clock])
            for column in nanoseconds:
                require(block, np.isnan(part := values(block, column))[:, None], [column])
                time = time + part / 1e9
            if clock.origin:
                cells = zip(map(str.strip, block[1][clock.index]), time.tolist(), strict=True)
                ticks = [(int(c) if c.isdecimal() else t) - clock.origin for c, t in cells]
                time = np.array(ticks, float)
        if layout.time and block[0]:
            # Outside a track the time may be any text, so it is compared as that.
            stamps = block[1][layout.time.index] if time is None else time.tolist()
            keep = np.array(list(map(operator.ne, stamps, [previous, *stamps])))
            for k in np.flatnonzero(~keep).tolist():
                keep[k] = stamps[k] == ""
            previous, repeated = stamps[-1], int((~keep).sum())
            # Our own form may list several users at one instant, and each wants a design.
            keep |= layout.is_own and not timed
        block, table = _only(block, keep), table[keep]

        heading = values(block, layout.heading) if layout.heading else None
        others = [
            (names[i].strip() or f"column_{i + 1}", numbers.respelled(block[1][i]))
            for i in kept
            if i not in used
        ]
        time = None if time is None else time[keep]
        position, attitude = table[:, :split], table[:, split:]
        yield Rows(block[0], position, attitude, heading, time, others, int(lost.sum()), repeated)
