"""Read poses and recordings from text, a batch at a time."""

from __future__ import annotations

import itertools
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError, PoseError
from vlcbo.files import clock, statements
from vlcbo.files.advice import Sample
from vlcbo.files.columns import HEADING, OWN, PER_DEGREE, PER_METRE, layout_of
from vlcbo.files.conventions import Conventions, is_rotation
from vlcbo.files.header import HEADER_LINES, Header, find_header, split, stated_header
from vlcbo.files.rows import RowReader, Rows
from vlcbo.files.text import PathName, as_path, named, open_text
from vlcbo.files.unnamed import ASSUMPTIONS, UNIT_TOLERANCE
from vlcbo.gaps import stretches
from vlcbo.model.channel import check_positions
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

TIME = "t_s"
MAX_TRACK_LINES = 10_000_000
CLOCK_ROWS = 50  # the first poses, from which a track's clock is chosen


class RecordingWarning(UserWarning):
    """Something in a pose file was left out, had to be assumed, or is unlikely."""


@dataclass(frozen=True)
class PoseBatch:
    """Consecutive rows of a pose file."""

    pose: Pose
    lines: list[int]  # each row's line in the file
    numbers: dict[str, Array]  # the pose as columns of our own form, and a track's raw times
    others: list[tuple[str, list[str]]]  # every other column: its name and its text


def _pose_of(columns: dict[str, Array]) -> Pose:
    x, y, z, yaw, pitch, roll = (columns[name] for name in OWN)
    return Pose(np.column_stack([x, y, z]), yaw, pitch, roll, columns.get(HEADING))


class _Reader:
    """One pass over a file. It keeps count, so that each notice is given once."""

    header: Header
    sample: Sample
    rows: RowReader

    def __init__(self, path: PathName, scenario: Scenario, given: Conventions) -> None:
        as_path(path)
        check_positions(scenario, np.empty((0, 3)))
        self.path, self.scenario, self.given = path, scenario, given
        if given.position_m is not None:
            check_positions(scenario, self._moved(given.position_m))
        self.poses = 0
        self.stretched = 0
        self.widest_deg = np.zeros(3)
        self.bodies: set[str] = set()

    def notice(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", RecordingWarning, stacklevel=1)

    def batches(self, timed: bool, encoding: str | None, size: int) -> Iterator[PoseBatch]:
        framed = bool(self.given.frame_rate_hz)
        with named(self.path), open_text(self.path, encoding) as file:
            lines = self._read_header(file, timed)
            if timed and not framed:
                lines = self._choose_clock(lines)
            self.sample = Sample(self.header, self.given)
            self.rows = RowReader(self.header, timed, framed)
            self._say_what_is_assumed()
            source = self.rows.batches(lines, size)
            for rows in source:
                # The advice on a misfit needs all positions, but a pipe may never end.
                yield self._batch(rows, source if file.seekable() else iter(()))
            if self.rows.lost and not self.poses:
                raise InputError(f"none of its {self.rows.lost:,} rows has a pose")
        self._say_what_was_left_out(timed)
        self._say_what_is_unlikely()

    def _read_header(self, file: Iterator[str], timed: bool) -> Iterator[str]:
        """Set the header, and return the lines below it."""
        understand = partial(layout_of, timed=timed, given=self.given)
        if self.given.columns:
            header, lines = stated_header(file, self.given.columns, understand)
        else:
            header, lines = find_header(file, understand)
        self.header = statements.heed(header, self.given, self.notice)
        if not header.numbering:
            return lines
        first = next(lines, "")
        decimals = r"\d\.\d" if header.delimiter == "," else r"\d[.,]\d"
        if re.search(decimals, header.above[-1][1]) or not re.search(decimals, first):
            # It is written like the rows below it, so it could also be a pose.
            self.notice(f"line {header.above[-1][0]} numbers the columns, and is taken as a header")
        return itertools.chain([first], lines)

    def _choose_clock(self, lines: Iterator[str]) -> Iterator[str]:
        """Settle a track's time from its first poses, and return `lines` unspent."""
        header = self.header
        top = list(itertools.islice(lines, HEADER_LINES))
        cells = (split(line, header.delimiter) for line in top)
        whole = [row for row in cells if len(row) >= len(header.names)]
        pose = header.layout.position + header.layout.attitude
        posed = (row for row in whole if any(re.search("[1-9]", row[c.index]) for c in pose))
        rows = list(itertools.islice(posed, CLOCK_ROWS)) or whole
        self.header = replace(header, layout=clock.choose_clock(header.layout, rows, self.notice))
        return itertools.chain(top, lines)

    def _moved(self, position_m: Array) -> Array:
        return position_m if self.given.offset_m is None else position_m + self.given.offset_m

    def _in_our_units(self, rows: Rows) -> tuple[Array, Array]:
        """Positions in metres on the room's axes, and checked attitudes with angles in degrees."""
        layout, attitude = self.header.layout, rows.attitude
        if self.given.position_m is not None:
            position = np.broadcast_to(self.given.position_m, (len(rows.lines), 3))
        else:
            position = rows.position / [PER_METRE[column.unit] for column in layout.position]
            position = np.einsum("ij,kj->ki", self.given.room, position)
        if layout.kind == "matrix" and not (valid := is_rotation(attitude)).all():
            raise InputError(
                f"line {rows.lines[valid.argmin()]}: r11 to r33 are no rotation matrix; its rows "
                "must be perpendicular, of length 1 and right-handed"
            )
        if layout.kind == "quaternion":
            stretched = abs(np.linalg.norm(attitude, axis=1) - 1) > UNIT_TOLERANCE
            self.stretched += int(stretched.sum())
            if self.header.assumed and stretched.any():
                raise InputError(
                    f"line {rows.lines[stretched.argmax()]}: the file has no header and begins "
                    "like TUM, but here columns 5 to 8 are no unit quaternion. If it is TUM, pass "
                    "--columns t_s,x_m,y_m,z_m,qx,qy,qz,qw (columns in Python)"
                )
        elif layout.kind != "matrix":
            attitude = attitude / [PER_DEGREE[column.unit] for column in layout.attitude]
        self.sample.add(position, attitude)
        return position, attitude

    def _batch(self, rows: Rows, rest: Iterator[Rows]) -> PoseBatch:
        kind = self.header.layout.kind
        self.poses += len(rows.lines)
        position, attitude = self._in_our_units(rows)
        position = self._moved(position)
        try:
            check_positions(self.scenario, position)
        except PoseError as error:
            problem = error.problem
            if self.scenario.room.find_outside(position):
                with suppress(InputError):
                    for later in rest:
                        self._in_our_units(later)
                advice = self.sample.advice_on_positions(self.scenario.room.size_m)
                problem = problem.partition(";")[0] + advice
            line = rows.lines[error.index[0]]
            raise InputError(f"line {line}: (x_m, y_m, z_m) = {problem}") from None

        if kind == "angles":
            self.widest_deg = np.maximum(self.widest_deg, abs(attitude).max(axis=0, initial=0))
        for name, cells in rows.others:
            if name.endswith("child_frame_id") and len(self.bodies) < 2:
                self.bodies.update(cells)
        angles = self.given.angles(kind, attitude)
        columns = dict(zip(OWN, [*position.T, *angles.T], strict=True))
        if rows.time is not None:
            columns[TIME] = rows.time / (self.given.frame_rate_hz or 1)
        if rows.heading is not None:
            columns[HEADING] = np.where(np.isnan(rows.heading), angles[:, 0] + 90, rows.heading)
        return PoseBatch(_pose_of(columns), rows.lines, columns, rows.others)

    def _say_what_is_assumed(self) -> None:
        header, layout = self.header, self.header.layout
        if header.assumed:
            names = " ".join(header.names)
            self.notice(
                f"there is no header, so the columns are taken as {header.assumed}'s: {names}. "
                f"{ASSUMPTIONS[header.assumed]}"
            )
        if header.skipped:
            self.notice(f"line {header.skipped} holds numbers above the header, and is not read")
        if self.given.euler and layout.kind != "angles":
            unused = f"euler {self.given.euler} is unused"
            self.notice(f"the attitude is read from the {layout.kind}, so {unused}")
        near = [name.strip() for name in header.names if "heading" in name.lower()[:9]]
        if near and not layout.heading:
            self.notice(f"the column {near[0]} only passes through; name it {HEADING} to use it")

    def _say_what_was_left_out(self, timed: bool) -> None:
        rows = self.rows
        repeats = "with the time of the row before"
        left_out = {"with no pose": rows.lost, repeats: rows.repeated}
        if self.header.layout.is_own and not timed and left_out.pop(repeats):
            self.notice(f"kept {_rows(rows.repeated)} {repeats}, which a track would leave out")
        if counted := [f"{_rows(count)} {what}" for what, count in left_out.items() if count]:
            self.notice(f"left out {' and '.join(counted)}")
        if rows.zeros.doubtful:
            self.notice(
                f"kept {_rows(rows.zeros.doubtful)} of zeros as poses at the file's origin; if "
                "they are lost frames, empty their cells"
            )

    def _say_what_is_unlikely(self) -> None:
        layout = self.header.layout
        if self.given.frame_rate_hz and self.rows.clock_ends:
            ends = np.array(self.rows.clock_ends)
            if conflict := clock.disagreement(layout.unused_clock, ends, self.given.frame_rate_hz):
                self.notice(conflict)
        if self.stretched:
            self.notice(
                f"scaled the quaternion of {_rows(self.stretched)} to length 1 from far off; check "
                "that the columns hold a rotation"
            )
        if len(self.bodies) > 1:
            listed = checks.short_repr(sorted(self.bodies))
            self.notice(f"its rows mix the frames {listed}; keep those of one child_frame_id")
        units = {column.unit for column in layout.attitude}
        if units == {"deg"} and self.poses > 1 and 0 < self.widest_deg.max() <= 2 * np.pi + 1e-3:
            self.notice(
                "every angle lies within ±2π but is read in degrees, as its name says; if they are "
                "radians, name them yaw_rad, pitch_rad, roll_rad"
            )
        if units == {"rad"} and self.widest_deg[1:].max() > 361:
            self.notice(
                "pitch or roll exceeds 2π but is read in radians; if the angles are degrees, name "
                "them yaw_deg, pitch_deg, roll_deg"
            )
        elif doubt := self.sample.doubt():
            self.notice(doubt)


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def read_poses(
    path: PathName,
    scenario: Scenario,
    *,
    timed: bool = False,
    encoding: str | None = None,
    size: int = 2048,
    **options: object,
) -> Iterator[PoseBatch]:
    """The poses of a file, up to `size` rows at a time. The options are those of `load_track`."""
    return _Reader(path, scenario, Conventions.of(**options)).batches(timed, encoding, size)


def _line_count(path: PathName) -> int:
    """The lines of a large file on disk, counted far faster than they can be read; otherwise 0."""
    with suppress(OSError):
        if os.path.isfile(path) and os.path.getsize(path) > MAX_TRACK_LINES:
            with open(path, "rb") as file:
                return sum(block.count(b"\n") for block in iter(partial(file.read, 2**20), b""))
    return 0


def _check_length(path: PathName, lines: int) -> None:
    if lines > MAX_TRACK_LINES:
        raise InputError(
            f"{path}: a track may have at most {MAX_TRACK_LINES:,} lines, and this has {lines:,} "
            "or more; split the file, or use `vlcbo design`, which takes any length"
        )
    checks.check_memory(f"the rows of {path}", lines, 26)


def load_track(
    path: PathName,
    scenario: Scenario,
    *,
    euler: str | None = None,
    offset_m: ArrayLike | None = None,
    position_m: ArrayLike | None = None,
    encoding: str | None = None,
    columns: str | None = None,
    frame_rate_hz: float | None = None,
    room_axes: str = "x,y,z",
    device_axes: str = "x,y,z",
    inverse: bool = False,
) -> tuple[Array, Pose]:
    """The rising times in seconds and the poses of a recording. docs/files.md lists its forms.

    Lost frames and repeated instants are left out. A warning counts them, and another the gaps.

    Parameters
    ----------
    path : str or path
        The recording, with K poses.
    scenario : Scenario
        The room in which the poses must lie.
    euler : str, optional
        The convention of the file's angles: that of eq. (4) by default, "android", or a SciPy
        sequence such as "ZYX", whose first, second and third angle are yaw, pitch and roll.
    offset_m, position_m : array_like, shape (3,), optional
        A shift [x, y, z] of every position, and the position for a log that has none.
    encoding : str, optional
        The file's code page, if it is not Unicode or Windows-1252.
    columns : str, optional
        The file's columns in order, in place of its header or of none, as in
        "t_s,_,x_m,y_m,z_m,qx,qy,qz,qw". `_` passes one over, and a final `...` all the rest.
    frame_rate_hz : float, optional
        Time is the column `frame`, or else the row's number from 0, divided by this.
    room_axes, device_axes : str
        Our x, y and z in terms of the file's, such as "x,-z,y" for y up. With S and D their
        matrices, the position is S·p + `offset_m`, and the attitude is S·R·Dᵀ.
    inverse : bool
        The file's R takes room axes to device axes, and is transposed first.

    Returns
    -------
    times_s : ndarray, shape (K,)
        On the file's own clock, so they need not start at 0.
    track : Pose, shape (K,)

    Examples
    --------
    >>> import pathlib, tempfile
    >>> rows = ["t_ms,x_m,y_m,z_m,qx,qy,qz,qw", "0,2,2,1,0,0,0,1", "50,2.1,2,1,0,0,0,1"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "walk.csv")
    ...     _ = path.write_text("\\n".join(rows))
    ...     times_s, track = vlcbo.load_track(path, vlcbo.Scenario.paper())
    >>> times_s.tolist()
    [0.0, 0.05]
    """
    given = Conventions.of(
        euler, offset_m, position_m, columns, frame_rate_hz, room_axes, device_axes, inverse
    )
    reader = _Reader(path, scenario, given)
    _check_length(path, _line_count(path))
    parts = []
    for batch in reader.batches(timed=True, encoding=encoding, size=2**14):
        _check_length(path, reader.poses)  # a pipe cannot be counted beforehand
        parts.append(batch.numbers | {"line": np.array(batch.lines)})
    table = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
    with named(path):
        times, table = _in_order_of_time(table, reader)
    _say_gaps(times, reader)
    return times, _pose_of(table)


def _in_order_of_time(table: dict[str, Array], reader: _Reader) -> tuple[Array, dict[str, Array]]:
    """The times in seconds and the rows of `table`, sorted if a few came out of order."""
    raw = table[TIME]
    layout = reader.header.layout
    framed = bool(reader.given.frame_rate_hz)
    if len(raw) < 2:
        raise InputError(f"a track needs at least 2 poses, and this has {len(raw)}")
    times = raw if framed else clock.in_seconds(raw, layout, reader.notice)
    if (moved := clock.out_of_order(times, layout.is_ros)) is None:
        k = checks.first(np.diff(times) < 0)[0] + 1
        key = layout.time.key if layout.time and not framed else TIME
        raise InputError(
            f"line {table['line'][k]}: {key} = {raw[k]:.15g} must be above the "
            f"{raw[k - 1]:.15g} before it; sort the rows, or split the recordings"
        )
    if (least_step := np.diff(times).min()) > 0:
        return times, table
    times, order = np.unique(times, return_index=True)
    text = f"sorted {_rows(moved)} that came out of order by up to {-least_step:.3g} s"
    if repeats := len(raw) - len(times):
        text += f", and left out {_rows(repeats)} with the time of another"
    reader.notice(text)
    return times, {name: column[order] for name, column in table.items()}


def _say_gaps(times: Array, reader: _Reader) -> None:
    first, last = stretches(times).T
    if (gaps := first[1:] - last[:-1]).size:
        reader.notice(
            f"{gaps.sum():.4g} s in {gaps.size:,} {'gap' if gaps.size == 1 else 'gaps'} went "
            f"unrecorded, and count for nothing; the longest lasts {gaps.max():.4g} s, from "
            f"{last[gaps.argmax()] - times[0]:.4g} s after the start"
        )
