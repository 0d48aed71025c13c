"""Tell from a header which columns hold a pose, and in which units."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.files.conventions import Conventions
from vlcbo.files.delimited import UNITS, column_key, unit_named

POSITION, ANGLES = ("x", "y", "z"), ("yaw", "pitch", "roll")
QUATERNION = ("qx", "qy", "qz", "qw")
OWN = ("x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg")
MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")
ROTATION_VECTOR = ("rotvec_x", "rotvec_y", "rotvec_z")
HEADING = "heading_deg"

PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
PER_DEGREE = {"deg": 1, "rad": math.pi / 180}
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ticks": 10**7}

_FIELD = "field_(?:transforms0_)?"  # as `rostopic echo -p` writes it
_ROS = f"(?:(?:{_FIELD})?(?:pose_|transform_)+|field_)"
_PLACE = f"(?:(?:t|p|pos|p_rs_r|{_ROS}?(?:position|translation))_?)?"
_TURN = f"(?:q|quat|quaternion|q_rs|rot|{_ROS}?(?:orientation|rotation))_?"
_IN_METRES = re.compile(f"(t|p_rs_r_|{_ROS}(position|translation)_)[xyz]")  # TUM, EuRoC and ROS
_CLOCKS = ("seconds_elapsed", "t|time|timestamp|time_stamp")
_STAMP = f"(?:{_FIELD})?header_stamp"
_PART = f"(?:(?:{_CLOCKS[1]}|stamp|tv|{_STAMP})_)?"  # before the unit, in a stamp of two columns
_FRAME = "frame(?:_?(?:number|num|no|nr|index|count))?"


@dataclass(frozen=True)
class Column:
    """One column that is read as numbers."""

    index: int
    key: str
    unit: str  # a key of `UNITS`, or empty
    origin: int = 0  # subtracted from a time in ticks, which is too long for a float


@dataclass(frozen=True)
class Layout:
    """Where a file keeps its poses."""

    position: list[Column]  # x, y, z, or none
    kind: str  # of the attitude: "angles", "quaternion", "matrix" or "rotation vector"
    attitude: list[Column]  # in the order of ANGLES, QUATERNION, MATRIX or ROTATION_VECTOR
    heading: Column | None
    time: Column | None  # or the frame number, if a frame rate is given
    stamp: list[Column]  # when a ROS message was measured: one column, or seconds and ns
    is_ros: bool
    fraction: Column | None = None  # a finer time that may add to `time`, as ns within the second
    unused_clock: list[Column] = field(default_factory=list)  # where a frame rate gives the time

    @property
    def columns(self) -> list[Column]:
        """All the columns that have a meaning."""
        optional = [column for column in (self.time, self.fraction, self.heading) if column]
        return self.position + self.attitude + optional + self.unused_clock

    @property
    def is_own(self) -> bool:
        """Whether this is the package's own form, in metres and degrees."""
        return tuple(column.key for column in self.position + self.attitude) == OWN


def _find(keys: list[str], stem: str, units: dict) -> list[Column]:
    """The columns called `stem`: first those that add one of `units`, in order, then bare ones."""
    endings = [*((unit, f"_(?:in_)?(?:{UNITS[unit]})") for unit in units), ("", "")]
    return [
        Column(i, key, unit)
        for unit, ending in endings
        for pattern in [re.compile(f"(?:{stem}){ending}")]
        for i, key in enumerate(keys)
        if pattern.fullmatch(key)
    ]


def _one(found: list[Column], own: str) -> Column:
    """The column called `own`, or else the only candidate, or else the only one with a unit."""
    best = [c for c in found if c.key == own] or [c for c in found if c.unit] or found
    if len(best) > 1:
        first, second = best[0].key, best[1].key
        clash = f"are called {first}" if first == second else f"could be {own}: {first}, {second}"
        raise InputError(f"two columns {clash}; rename or drop one")
    return best[0]


def _group(found: list[list[Column]], own: tuple[str, ...]) -> list[Column]:
    return list(map(_one, found, own)) if all(found) else []


def _attitude(keys: list[str], has_euler: bool) -> tuple[str, list[Column]]:
    angles = [_find(keys, name, PER_DEGREE) for name in ANGLES]
    # phyphox's angles turn about other axes than their names say, and from a zero set by hand.
    is_phyphox = {*"wxyz", "direct_deg"} <= set(keys) and not set(OWN) <= set(keys)
    if set(OWN[3:]) <= set(keys) and not is_phyphox:
        return "angles", _group(angles, OWN[3:])
    for prefix in (_TURN, ""):
        if parts := _group([_find(keys, prefix + axis, {}) for axis in "xyzw"], QUATERNION):
            return "quaternion", parts
    if (found := _group(angles, OWN[3:])) and all(column.unit for column in found):
        return "angles", found
    if parts := _group([_find(keys, f"r_?{name[1:]}", {}) for name in MATRIX], MATRIX):
        return "matrix", parts
    if parts := _group([_find(keys, n, PER_DEGREE) for n in ROTATION_VECTOR], ROTATION_VECTOR):
        if not all(column.unit for column in parts):
            raise InputError("the rotation vector has no unit; name it rotvec_x_rad and so on")
        return "rotation vector", parts
    if not found:
        if {"q0", "q1", "q2", "q3"} <= set(keys):
            raise InputError("q0 to q3 do not say which is the scalar; name them qw, qx, qy, qz")
        missing = [f"q{axis}" for axis in "xyzw" if not _find(keys, _TURN + axis, {})]
        if len(missing) == 1:
            raise InputError(f"the quaternion has no column {missing[0]}")
        if len(present := set(MATRIX) & set(keys)) >= 5:
            raise InputError(f"the matrix has no column {', '.join(sorted({*MATRIX} - present))}")
        return "", []
    if "seconds_elapsed" not in keys:
        raise InputError(
            "the angles have no unit; name them yaw_deg, pitch_deg, roll_deg, or yaw_rad and so on"
        )
    if not has_euler:
        raise InputError(
            "a phone's angles have other signs on Android than on iOS; keep the log's quaternion, "
            "or pass --euler android or --euler ZXY (euler in Python)"
        )
    return "angles", [Column(c.index, c.key, c.unit or "rad") for c in found]


def _stamp(keys: list[str]) -> list[Column]:
    parts = [_find(keys, f"{_STAMP}_{name}", {}) for name in ("secs?", "(?:nsecs?|nanosec)")]
    if all(parts):
        return [replace(parts[0][0], unit="s"), replace(parts[1][0], unit="ns")]
    return _find(keys, _STAMP, {})[:1]


def _clocks(keys: list[str]) -> list[Column]:
    """The columns that may hold the time, the best first."""
    clocks = _find(keys, _CLOCKS[1], PER_SECOND)
    own = [column for column in clocks if column.key == "t_s"]
    elapsed = [replace(column, unit="s") for column in _find(keys, _CLOCKS[0], {})]
    seconds = [replace(column, unit="s") for column in _find(keys, _PART + "(?:secs?|seconds)", {})]
    return own or elapsed or clocks or [column for column in seconds if _fraction(keys, column)]


def _fraction(keys: list[str], time: Column | None) -> Column | None:
    """A time in a finer unit that stands beside `time`, or has its name."""
    if not time or time.unit not in PER_SECOND:
        return None
    stem = time.key.rpartition("_")[0]
    for unit, count in PER_SECOND.items():
        for column in _find(keys, f"{_PART}(?:{UNITS[unit]})", {}):
            is_partner = abs(column.index - time.index) == 1 or column.key.startswith(f"{stem}_")
            if count > PER_SECOND[time.unit] and is_partner:
                return replace(column, unit=unit)
    return None


def clock_columns(keys: list[str]) -> list[Column]:
    """The column of a file's time and that of its fraction, as far as it has them."""
    found = _clocks(keys)[:1] or _stamp(keys)[:1]
    fraction = _fraction(keys, found[0]) if found else None
    return [*found, fraction] if fraction else found


def _time(keys: list[str], timed: bool, stamp: list[Column]) -> Column | None:
    found = _clocks(keys)
    if not timed:
        return found[0] if found else None
    if not (found := found or stamp):
        raise InputError(
            "there is no column t_s, time or timestamp, and a track needs one; for frames at a "
            "fixed rate, pass --frame-rate-hz (frame_rate_hz in Python)"
        )
    return _one([column for column in found if column.key == found[0].key], "t_s")


def _position(header: list[str], attitude: list[Column], placed: bool) -> list[Column]:
    """The columns of x, y and z, or none for a log that is `placed` by an option."""
    keys = [column_key(cell) for cell in header]
    taken = {column.index for column in attitude}
    free = ["" if i in taken else key for i, key in enumerate(keys)]
    axes = [_find(free, f"{_PLACE}{a}|{a}_pos(?:ition)?", PER_METRE) for a in POSITION]
    position = [
        Column(c.index, c.key, c.unit or ("m" if _IN_METRES.fullmatch(c.key) else ""))
        for c in _group(axes, OWN[:3])
    ]
    has_unit = bool(position) and all(column.unit for column in position)
    listed = checks.short_repr(", ".join(header))
    if placed and has_unit:
        raise InputError(
            "the file has positions of its own; leave out --position-m (position_m in Python), or "
            "move them with --offset-m"
        )
    if not placed and not position:
        missing = [own for own, found in zip(OWN[:3], axes, strict=True) if not found]
        raise InputError(
            f"the header has no column {', '.join(missing)}; it has {listed}. For a log without "
            "positions, pass --position-m X,Y,Z (position_m in Python)"
        )
    if not placed and not has_unit:
        raise InputError(
            "the positions have no unit; name them x_m, y_m, z_m, or x_cm or x_mm and so on"
        )
    return [] if placed else position


def layout_of(header: list[str], timed: bool, given: Conventions) -> Layout:
    """The layout that `header` names. A track is `timed`."""
    keys = [column_key(cell) for cell in header]
    kind, attitude = _attitude(keys, given.euler is not None)
    if not attitude:
        missing = [f"{angle}_deg" for angle in ANGLES if not _find(keys, angle, PER_DEGREE)]
        raise InputError(
            f"the header has no column {', '.join(missing)}; it has "
            f"{checks.short_repr(', '.join(header))} "
            f"and needs {', '.join(OWN[3:])}, or a quaternion "
            f"{', '.join(QUATERNION)}"
        )
    position = _position(header, attitude, placed=given.position_m is not None)
    headings = [Column(i, key, "deg") for i, key in enumerate(keys) if key == HEADING]
    heading = _one(headings, HEADING) if headings else None
    is_ros = attitude[0].key.startswith("field_")
    untimed = Layout(position, kind, attitude, heading, time=None, stamp=[], is_ros=is_ros)
    if given.frame_rate_hz:
        frames = _find(keys, _FRAME, {})
        frame = _one(frames, "frame") if frames else None
        return replace(untimed, time=frame, unused_clock=clock_columns(keys))
    stamp = _stamp(keys) if timed and "t_s" not in keys else []
    time = _time(keys, timed, stamp)
    fraction = _fraction(keys, time)
    return replace(untimed, time=time, fraction=fraction, stamp=stamp, is_ros=is_ros or bool(stamp))


_POSE_WORD = re.compile(
    f"(?:(?:{_PLACE}|{_TURN})[xyzw]|yaw|pitch|roll|q[0-3]|r_?[1-3]{{2}}|rotvec)(?:_[a-z]+)*"
)


def part_named(key: str) -> str:
    """The axis or the angle that a column's name gives, such as "w" or "yaw"; otherwise empty."""
    match = re.fullmatch(f"(?:{_PLACE}|{_TURN})([xyzw]|yaw|pitch|roll)(?:_[a-z]+)?", key)
    return match[1] if match else ""


def likeness(cells: list[str]) -> int:
    """How many of `cells` could name a part of a pose."""
    return sum(bool(_POSE_WORD.fullmatch(column_key(cell))) for cell in cells)


def with_units(names: list[str], below: list[str]) -> list[str]:
    """`names` with the units of the row `below` them, for those that state none."""
    units = [unit_named(cell) for cell in below] + [""] * len(names)
    return [
        f"{name}_{unit}" if unit and not unit_named(column_key(name).split("_")[-1]) else name
        for name, unit in zip(names, units, strict=False)
    ]
