"""Turn the rows of a pose file into numbers, and leave out those that hold no pose."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array, Mask
from vlcbo.files import clock, delimited
from vlcbo.files.columns import Column
from vlcbo.files.delimited import Block, column_key, loose_number, stated_unit
from vlcbo.files.header import Header
from vlcbo.files.lost import Frames, Zeros, without_pose
from vlcbo.files.statements import check_unit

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


def _only(block: Block, keep: Mask) -> Block:
    if keep.all():
        return block
    flags = keep.tolist()
    lines, cells = block
    return list(itertools.compress(lines, flags)), [
        list(itertools.compress(c, flags)) for c in cells
    ]


def _is_data(row: list[str], line: int, header: Header) -> bool:
    """False for a row of units, and for a header that is repeated where two logs were joined."""
    layout = header.layout
    if not any(row[column.index].strip() for column in layout.position + layout.attitude):
        # Lost frames can be many, so they are spared the rest. A lone unit is the time's.
        text = "".join(row)
        if not stated_unit(text):
            return bool(column_key(text)) or delimited.is_blank(row)  # and not a rule of dashes
    words = list(map(column_key, row))
    if words in (list(map(column_key, header.names)), header.numbering):
        return False
    stated = [column for column in layout.columns if words[column.index]]
    if not stated:  # dashes, as under a quaternion, which has no unit
        return any(word and not stated_unit(word) for word in words)
    if not all(stated_unit(row[column.index]) for column in stated):
        return True
    for column in stated:
        check_unit(column, row[column.index], line)
    return False


def _require(block: Block, absent: Mask, columns: list[Column]) -> None:
    if absent.any():
        row, k = checks.first(absent)
        cell = block[1][columns[k].index][row]
        raise delimited.not_a_number(cell, block[0][row], columns[k].key)


class RowReader:
    """Reads the rows below a header, and counts those that it leaves out.

    Time is read as a number if it is `timed` or `framed`. Frames with no column count the rows.
    """

    def __init__(self, header: Header, timed: bool, framed: bool) -> None:
        layout = header.layout
        self.header = header
        self.timed = timed
        self.framed = framed
        self.zeros = Zeros(layout, is_recording=framed or layout.time is not None)
        self.lost = 0  # rows that had no pose
        self.repeated = 0  # rows with the time of the one before
        self.clock_ends: list[list[float]] = []  # as `clock.disagreement` takes them
        self._pose = layout.position + layout.attitude
        self._clock = layout.time if timed or framed else None
        self._read = [*self._pose, *(column for column in (self._clock, layout.heading) if column)]
        self._numbers = delimited.Numbers()
        self._filled: list[int] = []  # the columns that have a name or a value
        self._previous_time: object = None
        self._frame_count = 0

    def batches(self, lines: Iterator[str], size: int) -> Iterator[Rows]:
        """The rows in `lines`, up to `size` at a time. An empty file gives one empty batch."""
        header = self.header
        width = len(header.names)
        is_first_read = any(column.index == 0 for column in self._read)
        labelled = not is_first_read and column_key(header.names[0]) != "t_s"
        size = max(1, min(size, MAX_CELLS // width))
        blocks = delimited.read_blocks(lines, header.line, header.delimiter, width, labelled, size)
        for frames in self.zeros.mark(map(self._frames, blocks)):
            frame_numbers = (np.flatnonzero(~frames.lost) + self._frame_count).astype(float)
            self._frame_count += len(frames.lost)
            self.lost += int(frames.lost.sum())
            if frame_numbers.size:
                block = _only(frames.block, ~frames.lost)
                yield self._rows(block, frames.table[~frames.lost], frame_numbers)
        if not self._filled:
            nothing = self._frames(([], [[] for _ in header.names]))
            yield self._rows(nothing.block, nothing.table, np.empty(0))

    def _values(self, block: Block, column: Column) -> Array:
        return self._numbers.column(block[1][column.index], block[0], column.key, column.unit)

    def _required(self, block: Block, column: Column) -> Array:
        values = self._values(block, column)
        _require(block, np.isnan(values)[:, None], [column])
        return values

    def _frames(self, block: Block) -> Frames:
        """The rows of `block` that stand for a frame, and the numbers of their poses."""
        lines, columns = block
        index = self._pose[0].index
        suspects = delimited.wordy(columns[index])
        if numbering := self.header.numbering:
            suspects += [
                k for k, cell in enumerate(columns[index]) if [cell] == numbering[index : index + 1]
            ]
        keep = np.ones(len(lines), bool)
        for k in suspects:
            keep[k] = _is_data([cells[k] for cells in columns], lines[k], self.header)
        block = _only(block, keep)
        table = np.column_stack([self._values(block, column) for column in self._pose])
        lost = without_pose(table, self.header.layout)
        _require(block, np.isnan(table) & ~lost[:, None], self._pose)
        return Frames(block, table, lost)

    def _rows(self, block: Block, table: Array, frame_numbers: Array) -> Rows:
        layout = self.header.layout
        self._check_nameless(block)
        time = frame_numbers if self.framed else None
        if self._clock:
            time = self._times(block, self._clock)
        if layout.unused_clock and time is not None:
            self._note_clock_ends(block, time)
        keep = self._new_instants(block, time)
        block = _only(block, keep)
        position, attitude = np.hsplit(table[keep], [len(layout.position)])
        heading = self._values(block, layout.heading) if layout.heading else None
        time = None if time is None else time[keep]
        return Rows(block[0], position, attitude, heading, time, self._others(block))

    def _check_nameless(self, block: Block) -> None:
        """A spreadsheet pads its range with nameless, empty columns. Those alone are dropped."""
        lines, columns = block
        names = self.header.names
        filled = [i for i, name in enumerate(names) if name.strip() or "".join(columns[i]).strip()]
        self._filled = self._filled or filled
        for i in set(filled) - set(self._filled):
            line = next(n for n, cell in zip(lines, columns[i], strict=True) if cell.strip())
            raise delimited.too_many_values(line, len(self._filled))

    def _times(self, block: Block, column: Column) -> Array:
        time = self._required(block, column)
        if fraction := self.header.layout.fraction:
            time = clock.joined(time, self._required(block, fraction), column, fraction)
        if column.origin:
            cells = zip(map(str.strip, block[1][column.index]), time.tolist(), strict=True)
            ticks = [(int(c) if c.isdecimal() else t) - column.origin for c, t in cells]
            time = np.array(ticks, float)
        return time

    def _note_clock_ends(self, block: Block, frames: Array) -> None:
        """Keep the first and the last frame at which the file's own time is a number."""
        columns = [block[1][column.index] for column in self.header.layout.unused_clock]
        for order in (range(len(frames)), reversed(range(len(frames)))):
            ends = ([frames[k], *(loose_number(cells[k]) for cells in columns)] for k in order)
            if end := next((end for end in ends if not np.isnan(end[1])), None):
                self.clock_ends[1:] = [end]

    def _new_instants(self, block: Block, time: Array | None) -> Mask:
        """The rows to keep: those that do not repeat the time of the row before."""
        layout = self.header.layout
        if not layout.time or not block[0]:
            return np.ones(len(block[0]), bool)
        # Outside a track the time may be any text, so it is compared as that.
        stamps = block[1][layout.time.index] if time is None else time.tolist()
        if time is None and layout.fraction:
            parts = zip(stamps, block[1][layout.fraction.index], strict=True)
            stamps = [f"{whole} {part}".strip() for whole, part in parts]
        keep = np.array(list(map(operator.ne, stamps, [self._previous_time, *stamps])))
        for k in np.flatnonzero(~keep).tolist():
            keep[k] = stamps[k] == ""
        self._previous_time = stamps[-1]
        self.repeated += int((~keep).sum())
        # Our own form may list several users at one instant, and each wants a design.
        return keep | (layout.is_own and not self.timed)

    def _others(self, block: Block) -> list[tuple[str, list[str]]]:
        """The columns that pass through: each one's name and text."""
        used = {column.index for column in self._read if self.timed or column != self._clock}
        names = self.header.names
        return [
            (names[i].strip() or f"column_{i + 1}", self._numbers.respelled(block[1][i]))
            for i in self._filled
            if i not in used
        ]
