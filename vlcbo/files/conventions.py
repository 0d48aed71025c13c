"""From a recording's axes, angles and clock to the room's, and advice where they do not fit."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.columns import PER_METRE, PER_SECOND, Layout
from vlcbo.model.pose import angles_from_rotation

EPOCH_S = (5e8, 5e9)  # the years 1985 to 2128


def check_euler(euler: Any) -> str | None:
    """The convention of a file's angles; None if it is not given."""
    if euler is None or (isinstance(euler, str) and not euler):
        return None
    if isinstance(euler, str):
        if euler.lower() == "android":
            return "android"
        if re.fullmatch("[XYZ]{3}|[xyz]{3}", euler) and euler[0] != euler[1] != euler[2]:
            return euler
    raise InputError(
        f'euler = {checks.brief(euler)} must be "android" or three axes such as "ZYX": capitals '
        "turn with the device, small letters stay with the room"
    )


def check_point(name: str, value: Any) -> Array | None:
    """One point or shift; None if it is not given, which a notebook writes as []."""
    if value is None or not (point := checks.numbers(name, value)).size:
        return None
    if point.shape != (3,):
        raise InputError(f"{name} = {checks.brief(value)} must be three numbers: x, y, z")
    return point


def own_angles(attitude: Array, euler: str | None) -> Array:
    """Yaw, pitch and roll (K, 3) of eq. (4), from quaternions or from degrees in `euler`."""
    is_quaternion = attitude.shape[1] == 4
    if not is_quaternion and euler in (None, "ZXY"):
        return attitude
    if not is_quaternion and euler == "android":
        return attitude * (-1, -1, 1) + 0.0
    from scipy.spatial.transform import Rotation

    if is_quaternion:
        turn = Rotation.from_quat(attitude)
    else:
        turn = Rotation.from_euler(euler, attitude, degrees=True)
    return np.column_stack(angles_from_rotation(turn.as_matrix()))


def in_seconds(times: Array, layout: Layout, notice: Callable[[str], None]) -> Array:
    """The values of the time column in seconds."""
    assert layout.time
    key, unit = layout.time.key, layout.time.unit
    steps = np.diff(times)
    step = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    for name, count in PER_SECOND.items():
        # A clock that counts ns from boot can be as large as an epoch, but its steps give it away.
        if unit in ("", "s") and EPOCH_S[0] < times[-1] / count < EPOCH_S[1] and step < 100 * count:
            if unit not in ("", name):
                notice(f"{key} has the size of an epoch in {name}, and is read as one")
            return times / count
    form = layout.position[0].key if layout.position else ""
    if unit:
        return times / PER_SECOND[unit]
    if form == "tx" and step < 100:  # TUM
        return times
    if form.startswith("p_rs_r") and step >= 1e5:  # EuRoC
        return times / PER_SECOND["ns"]
    if step < 1:
        notice(f"{key} has no unit, and is taken as seconds; name it t_s, or t_ms if it is in ms")
        return times
    raise InputError(
        f"{key} has no unit, and its steps of {step:g} do not settle it; name it t_s, t_ms, t_us "
        "or t_ns"
    )


def advice_on_positions(low: Array, high: Array, size_m: Array, unit: str) -> str:
    """What would bring positions from `low` to `high`, before any offset, into the room."""
    if unit == "m" and (np.maximum(high, -low) > 2 * size_m).any():
        for other, word in (("cm", "centimetres"), ("mm", "millimetres")):
            count = PER_METRE[other]
            if ((high - low) / count <= size_m).all() and 0.2 < high[2] / count <= size_m[2]:
                return (
                    f"; the values look like {word}: if so, name the columns x_{other}, y_{other}, "
                    f"z_{other}"
                )
    centred = ((size_m - low - high) / 2).round(2) + 0.0
    on_floor = np.array([1, 1, 0])
    for offset, why in (
        (size_m / 2 * on_floor, "if the origin is the middle of the floor"),
        (centred * on_floor, "to centre the poses"),
        (centred, "to centre the poses, if z is up"),
    ):
        if (low + offset >= 0).all() and (high + offset <= size_m).all():
            shift = ",".join(f"{value:.10g}" for value in offset)
            return f"; {why}, pass --offset-m {shift} (offset_m in Python)"
    return (
        f"; the poses span {checks.point((high - low).round(2))} m, so no offset fits: check their "
        "unit and that z is up, or use a larger room"
    )
