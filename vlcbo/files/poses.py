"""Read poses and recordings from text, a batch at a time."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError, PoseError
from vlcbo.files import conventions
from vlcbo.files.columns import HEADING, OWN, PER_DEGREE, PER_METRE, TUM, layout_of
from vlcbo.files.header import Header, find_header
from vlcbo.files.rows import Rows, read_rows
from vlcbo.files.text import PathName, as_path, named, open_text
from vlcbo.model.channel import check_positions
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

TIME = "t_s"
MAX_TRACK_LINES = 10_000_000


class RecordingWarning(UserWarning):
    """Something in a pose file was left out, or had to be assumed."""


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

    def __init__(
        self,
        path: PathName,
        scenario: Scenario,
        euler: str | None,
        offset_m: ArrayLike | None,
        position_m: ArrayLike | None,
    ) -> None:
        as_path(path)
        check_positions(scenario, np.empty((0, 3)))
        self.path, self.scenario, self.euler = path, scenario, conventions.check_euler(euler)
        self.offset_m = conventions.check_point("offset_m", offset_m)
        self.position_m = conventions.check_point("position_m", position_m)
        if self.position_m is not None:
            check_positions(scenario, self._moved(self.position_m))
        self.poses = self.lost = self.repeated = self.stretched = 0
        self.widest_deg = np.zeros(3)
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)

    def notice(self, text: str) -> None:
        warnings.warn(f"{self.path}: {text}", RecordingWarning, stacklevel=1)

    def batches(self, timed: bool, encoding: str | None, size: int) -> Iterator[PoseBatch]:
        placed, has_euler = self.position_m is not None, self.euler is not None
        understand = partial(layout_of, timed=timed, placed=placed, has_euler=has_euler)
        with named(self.path), open_text(self.path, encoding or None) as file:
            self.header, lines = find_header(file, understand)
            self._say_what_is_assumed()
            source = read_rows(lines, self.header, timed, size)
            for rows in source:
                # The advice on a misfit needs all positions, but a pipe may never end.
                yield self._batch(rows, source if file.seekable() else iter(()))
            if self.lost and not self.poses:
                raise InputError(f"none of its {self.lost:,} rows has a pose")
        self._say_what_was_found(timed)

    def _moved(self, position_m: Array) -> Array:
        return position_m if self.offset_m is None else position_m + self.offset_m

    def _positions(self, rows: Rows) -> Array:
        if self.position_m is not None:
            return np.broadcast_to(self.position_m, (len(rows.lines), 3))
        position = rows.position / [PER_METRE[c.unit] for c in self.header.layout.position]
        self.low = np.minimum(self.low, position.min(axis=0, initial=np.inf))
        self.high = np.maximum(self.high, position.max(axis=0, initial=-np.inf))
        return position

    def _batch(self, rows: Rows, rest: Iterator[Rows]) -> PoseBatch:
        layout = self.header.layout
        self.poses += len(rows.lines)
        self.lost += rows.lost
        self.repeated += rows.repeated
        position = self._moved(self._positions(rows))
        try:
            check_positions(self.scenario, position)
        except PoseError as error:
            problem = error.problem
            if self.scenario.room.find_outside(position):
                with suppress(InputError):
                    for later in rest:
                        self._positions(later)
                problem = problem.partition(";")[0] + conventions.advice_on_positions(
                    self.low, self.high, self.scenario.room.size_m, layout.position[0].unit
                )
            line = rows.lines[error.index[0]]
            raise InputError(f"line {line}: (x_m, y_m, z_m) = {problem}") from None

        attitude = rows.attitude
        if len(layout.attitude) == 3:
            attitude = attitude / [PER_DEGREE[column.unit] for column in layout.attitude]
            self.widest_deg = np.maximum(self.widest_deg, abs(attitude).max(axis=0, initial=0))
        else:
            self.stretched += int((abs(np.linalg.norm(attitude, axis=1) - 1) > 0.05).sum())
        angles = conventions.own_angles(attitude, self.euler) if rows.lines else attitude[:, :3]
        columns = dict(zip(OWN, [*position.T, *angles.T], strict=True))
        if rows.time is not None:
            columns[TIME] = rows.time
        if rows.heading is not None:
            columns[HEADING] = np.where(np.isnan(rows.heading), angles[:, 0] + 90, rows.heading)
        return PoseBatch(_pose_of(columns), rows.lines, columns, rows.others)

    def _say_what_is_assumed(self) -> None:
        layout = self.header.layout
        if self.header.assumed:
            self.notice(f"there is no header, so the columns are taken as TUM's: {' '.join(TUM)}")
        if self.euler and len(layout.attitude) == 4:
            self.notice(
                f"the attitude is read from the quaternion, so euler {self.euler} is unused"
            )
        near = [name.strip() for name in self.header.names if "heading" in name.lower()[:9]]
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


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def read_poses(
    path: PathName,
    scenario: Scenario,
    *,
    timed: bool = False,
    euler: str | None = None,
    offset_m: ArrayLike | None = None,
    position_m: ArrayLike | None = None,
    encoding: str | None = None,
    size: int = 2048,
) -> Iterator[PoseBatch]:
    """The poses of a file, up to `size` rows at a time, each checked against `scenario`."""
    return _Reader(path, scenario, euler, offset_m, position_m).batches(timed, encoding, size)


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
    """
    from vlcbo.beyond.motion.tracking import stretches

    reader, parts = _Reader(path, scenario, euler, offset_m, position_m), []
    _check_length(path, _line_count(path))
    for batch in reader.batches(True, encoding, 2**14):
        _check_length(path, reader.poses)  # a pipe cannot be counted beforehand
        parts.append(batch.numbers | {"line": np.array(batch.lines)})
    table = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
    lines, raw, layout = table["line"], table[TIME], reader.header.layout
    assert layout.time
    with named(path):
        if len(raw) < 2:
            raise InputError(f"a track needs at least 2 poses, and this has {len(raw)}")
        times = conventions.in_seconds(raw, layout, reader.notice)
        if (stalls := np.diff(times) <= 0).any():
            k = checks.first(stalls)[0] + 1
            raise InputError(
                f"line {lines[k]}: {layout.time.key} = {raw[k]:.15g} must be above the "
                f"{raw[k - 1]:.15g} before it; sort the rows, or split the recordings"
            )
    first, last = stretches(times).T
    if (gaps := first[1:] - last[:-1]).size:
        reader.notice(
            f"{gaps.sum():.4g} s in {gaps.size:,} gap{'s' * (gaps.size > 1)} went unrecorded, and "
            f"count for nothing; the longest lasts {gaps.max():.4g} s, from "
            f"{last[gaps.argmax()] - times[0]:.4g} s after the start"
        )
    return times, _pose_of(table)
