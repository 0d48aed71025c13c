"""Read poses and recordings from text, a batch at a time."""

import itertools
import os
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
from vlcbo.files import clock
from vlcbo.files.advice import Sample
from vlcbo.files.columns import HEADING, OWN, PER_DEGREE, PER_METRE, layout_of
from vlcbo.files.conventions import Conventions, is_rotation
from vlcbo.files.header import Header, find_header, split, stated_header
from vlcbo.files.rows import Rows, read_rows
from vlcbo.files.text import PathName, as_path, named, open_text
from vlcbo.files.unnamed import UNIT_TOLERANCE
from vlcbo.model.channel import check_positions
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

TIME = "t_s"
MAX_TRACK_LINES = 10_000_000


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

    def __init__(self, path: PathName, scenario: Scenario, given: Conventions) -> None:
        as_path(path)
        check_positions(scenario, np.empty((0, 3)))
        self.path, self.scenario, self.given = path, scenario, given
        if given.position_m is not None:
            check_positions(scenario, self._moved(given.position_m))
        self.poses = self.lost = self.repeated = self.stretched = 0
        self.widest_deg = np.zeros(3)
        self.bodies: set[str] = set()

    def notice(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", RecordingWarning, stacklevel=1)

    def batches(self, timed: bool, encoding: str | None, size: int) -> Iterator[PoseBatch]:
        framed = bool(self.given.frame_rate_hz)
        understand = partial(layout_of, timed=timed, given=self.given)
        with named(self.path), open_text(self.path, encoding or None) as file:
            if self.given.columns:
                header, lines = stated_header(file, self.given.columns, understand)
            else:
                header, lines = find_header(file, understand)
            if timed and not framed:
                top = list(itertools.islice(lines, 50))
                cells = (split(line, header.delimiter) for line in top)
                whole = [row for row in cells if len(row) >= len(header.names)]
                layout = clock.choose_clock(header.layout, whole, self.notice)
                header, lines = replace(header, layout=layout), itertools.chain(top, lines)
            self.header, self.sample = header, Sample(header, self.given)
            self._say_what_is_assumed()
            source = read_rows(lines, header, timed, framed, size)
            for rows in source:
                # The advice on a misfit needs all positions, but a pipe may never end.
                yield self._batch(rows, source if file.seekable() else iter(()))
            if self.lost and not self.poses:
                raise InputError(f"none of its {self.lost:,} rows has a pose")
        self._say_what_was_found(timed)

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
        self.lost += rows.lost
        self.repeated += rows.repeated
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
                f"there is no header, so the columns are taken as {header.assumed}'s: {names}"
            )
        if header.skipped:
            self.notice(f"line {header.skipped} holds numbers above the header, and is not read")
        if self.given.euler and layout.kind != "angles":
            unused = f"euler {self.given.euler} is unused"
            self.notice(f"the attitude is read from the {layout.kind}, so {unused}")
        near = [name.strip() for name in header.names if "heading" in name.lower()[:9]]
        if near and not layout.heading:
            self.notice(f"the column {near[0]} only passes through; name it {HEADING} to use it")

    def _say_what_was_found(self, timed: bool) -> None:
        layout = self.header.layout
        repeats = "with the time of the row before"
        left_out = {"with no pose": self.lost, repeats: self.repeated}
        if layout.is_own and not timed and left_out.pop(repeats):
            self.notice(f"kept {_rows(self.repeated)} {repeats}, which a track would leave out")
        if counted := [f"{_rows(count)} {what}" for what, count in left_out.items() if count]:
            self.notice(f"left out {' and '.join(counted)}")
        if self.stretched:
            self.notice(
                f"scaled the quaternion of {_rows(self.stretched)} to length 1 from far off; check "
                "that the columns hold a rotation"
            )
        if len(self.bodies) > 1:
            listed = checks.brief(sorted(self.bodies))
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
    return f"{count:,} row{'s' * (count != 1)}"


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
    checks.affordable(f"the rows of {path}", lines, 26)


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
    euler
        The convention of the file's angles: that of eq. (4) by default, "android", or a SciPy
        sequence such as "ZYX", whose first, second and third angle are yaw, pitch and roll.
    offset_m, position_m
        A shift [x, y, z] of every position, and the position for a log that has none.
    encoding
        The file's code page, if it is not Unicode or Windows-1252.
    columns
        The file's columns in order, in place of its header or of none, as in
        "t_s,_,x_m,y_m,z_m,qx,qy,qz,qw". `_` passes one over, and a final `...` all the rest.
    frame_rate_hz
        Time is the column `frame`, or else the row's number from 0, divided by this.
    room_axes, device_axes
        Our x, y and z in terms of the file's, such as "x,-z,y" for y up. With S and D their
        matrices, the position is S·p + `offset_m`, and the attitude is S·R·Dᵀ.
    inverse
        The file's R takes room axes to device axes, and is transposed first.
    """
    from vlcbo.beyond.motion.tracking import stretches

    stated = (columns, frame_rate_hz, room_axes, device_axes, inverse)
    reader, parts = (
        _Reader(path, scenario, Conventions.of(euler, offset_m, position_m, *stated)),
        [],
    )
    _check_length(path, _line_count(path))
    for batch in reader.batches(True, encoding, 2**14):
        _check_length(path, reader.poses)  # a pipe cannot be counted beforehand
        parts.append(batch.numbers | {"line": np.array(batch.lines)})
    table = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
    lines, raw, layout = table["line"], table[TIME], reader.header.layout
    with named(path):
        if len(raw) < 2:
            raise InputError(f"a track needs at least 2 poses, and this has {len(raw)}")
        times = raw if reader.given.frame_rate_hz else clock.in_seconds(raw, layout, reader.notice)
        if (moved := clock.out_of_order(times, layout.is_ros)) is None:
            k = checks.first(np.diff(times) < 0)[0] + 1
            key = layout.time.key if layout.time and not reader.given.frame_rate_hz else TIME
            raise InputError(
                f"line {lines[k]}: {key} = {raw[k]:.15g} must be above the "
                f"{raw[k - 1]:.15g} before it; sort the rows, or split the recordings"
            )
    if (steps := np.diff(times)).min() <= 0:
        times, order = np.unique(times, return_index=True)
        table = {name: column[order] for name, column in table.items()}
        repeats = f", and left out {_rows(len(raw) - len(times))} with the time of another"
        reader.notice(
            f"sorted {_rows(moved)} that came out of order by up to {-steps.min():.3g} s"
            + repeats * (len(times) < len(raw))
        )
    first, last = stretches(times).T
    if (gaps := first[1:] - last[:-1]).size:
        reader.notice(
            f"{gaps.sum():.4g} s in {gaps.size:,} gap{'s' * (gaps.size > 1)} went unrecorded, and "
            f"count for nothing; the longest lasts {gaps.max():.4g} s, from "
            f"{last[gaps.argmax()] - times[0]:.4g} s after the start"
        )
    return times, _pose_of(table)
