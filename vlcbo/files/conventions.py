"""What a user states about a recording, and the change from its axes and angles to the room's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.pose import angles_from_rotation, rotation_matrix

# The options of `load_track`, which are also flags of `vlcbo design` and notebook parameters.
OPTIONS = ("euler", "offset_m", "position_m", "encoding")
OPTIONS_OF_LAYOUT = ("columns", "frame_rate_hz", "room_axes", "device_axes", "inverse")


def _is_given(value: Any) -> bool:
    """A notebook writes an option that is not given as "" or []."""
    return value is not None and not (isinstance(value, str | list | tuple) and not value)


def _euler(euler: Any) -> str:
    if isinstance(euler, str):
        if euler.lower() == "android":
            return "android"
        if re.fullmatch("[XYZ]{3}|[xyz]{3}", euler) and euler[0] != euler[1] != euler[2]:
            return euler
    raise InputError(
        f"euler = {checks.short_repr(euler)} "
        'must be "android" or three axes such as "ZYX": capitals '
        "turn with the device, small letters stay with the room"
    )


def _point(name: str, value: Any) -> Array | None:
    if value is None or not (point := checks.numbers(name, value)).size:
        return None
    if point.shape != (3,):
        raise InputError(f"{name} = {checks.short_repr(value)} must be three numbers: x, y, z")
    return point


def _words(value: Any) -> list[str]:
    """The items of "a, b, c", or of a list of texts; nothing for "" or any other value."""
    items = value.split(",") if isinstance(value, str) and value else value
    is_text = isinstance(items, list | tuple) and all(isinstance(item, str) for item in items)
    return [item.strip() for item in items] if is_text else []


def axes_matrix(text: Any, name: str = "axes") -> Array:
    """The matrix that takes the file's (x, y, z) to `text`, such as "x,-z,y"."""
    axes = [re.fullmatch(r"([+−-]?) *([xyz])", word.lower()) for word in _words(text)]
    if sorted(axis[2] if axis else "" for axis in axes) != ["x", "y", "z"]:
        raise InputError(
            f"{name} = {checks.short_repr(text)} "
            "must name x, y and z once each, with any signs, as in "
            '"x,-z,y"'
        )
    rows = [np.eye(3)["xyz".index(a[2])] * (1 if a[1] in "+" else -1) for a in axes if a]
    return np.array(rows) + 0.0


def axes_text(matrix: Array) -> str:
    """The inverse of `axes_matrix`."""
    return ",".join("-" * int(row.sum() < 0) + "xyz"[abs(row).argmax()] for row in matrix)


@dataclass(frozen=True, eq=False)
class Conventions:
    """The checked options of `load_track`."""

    euler: str | None
    offset_m: Array | None
    position_m: Array | None
    columns: list[str]
    frame_rate_hz: float | None
    room: Array  # S
    device: Array  # D
    inverse: bool

    @classmethod
    def of(
        cls,
        euler: Any = None,
        offset_m: Any = None,
        position_m: Any = None,
        columns: Any = None,
        frame_rate_hz: Any = None,
        room_axes: Any = None,
        device_axes: Any = None,
        inverse: Any = False,
    ) -> Conventions:
        if _is_given(columns) and len(_words(columns)) < 3:
            raise InputError(
                f"columns = {checks.short_repr(columns)} "
                "must be names with commas between them, as in "
                '"t_s,_,x_m,y_m,z_m,qx,qy,qz,qw"'
            )
        if _is_given(frame_rate_hz):
            frame_rate_hz = checks.number("frame_rate_hz", frame_rate_hz, least=1e-9, most=1e9)
        checks.flag("inverse", inverse)
        room = axes_matrix(room_axes if _is_given(room_axes) else "x,y,z", "room_axes")
        device = axes_matrix(device_axes if _is_given(device_axes) else "x,y,z", "device_axes")
        if np.linalg.det(room @ device) < 0:
            raise InputError(
                f"of room_axes {axes_text(room)} and device_axes {axes_text(device)}, only one is "
                "a mirror image. For a left-handed file both must be, as with x,z,y for both; for "
                "a right-handed file neither, as with room_axes x,-z,y"
            )
        return cls(
            _euler(euler) if _is_given(euler) else None,
            _point("offset_m", offset_m),
            _point("position_m", position_m),
            _words(columns),
            frame_rate_hz or None,
            room,
            device,
            bool(inverse),
        )

    def rotations(self, kind: str, attitude: Array) -> Array:
        """S·R·Dᵀ (K, 3, 3), from rows of one `kind` of attitude. Angles are in degrees."""
        if kind == "angles" and self.euler in (None, "ZXY", "android"):
            matrix = rotation_matrix(*self._signed(attitude).T)
        else:
            from scipy.spatial.transform import Rotation

            matrix = {
                "angles": lambda: Rotation.from_euler(self.euler, attitude, degrees=True),
                "quaternion": lambda: Rotation.from_quat(attitude),
                "rotation vector": lambda: Rotation.from_rotvec(attitude, degrees=True),
                "matrix": lambda: Rotation.from_matrix(attitude.reshape(-1, 3, 3)),
            }[kind]().as_matrix()
        if not self._turns:
            return matrix
        return self.room @ (matrix.swapaxes(1, 2) if self.inverse else matrix) @ self.device.T

    def angles(self, kind: str, attitude: Array) -> Array:
        """Yaw, pitch and roll (K, 3) of eq. (4). Those that need no change keep their values."""
        if not len(attitude):
            return attitude[:, :3]
        if kind == "angles" and self.euler in (None, "ZXY", "android") and not self._turns:
            return self._signed(attitude)
        return np.column_stack(angles_from_rotation(self.rotations(kind, attitude)))

    @property
    def _turns(self) -> bool:
        return self.inverse or bool(np.trace(self.room) + np.trace(self.device) < 6)

    def _signed(self, angles: Array) -> Array:
        return angles * (-1, -1, 1) + 0.0 if self.euler == "android" else angles


def is_rotation(rows: Array) -> Array:
    """Whether each row of nine numbers is a rotation matrix, given to two decimals or more."""
    matrix = rows.reshape(-1, 3, 3).clip(-2, 2)
    error = abs(matrix @ matrix.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2), initial=0)
    return (error < 0.02) & (np.einsum("ki,ki->k", np.cross(*matrix.T[:2].mT), matrix[..., 2]) > 0)
