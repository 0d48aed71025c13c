"""Where the device is and how it is turned: eqs. (4) and (5)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError

ANGLES = ("yaw_deg", "pitch_deg", "roll_deg", "heading_deg")


def rotation_matrix(yaw_deg: ArrayLike, pitch_deg: ArrayLike, roll_deg: ArrayLike) -> Array:
    """R = Rz(α) Rx(β) Ry(γ) of eq. (4), shape (..., 3, 3). It takes device axes to room axes."""
    yaw, pitch, roll = np.radians(np.broadcast_arrays(yaw_deg, pitch_deg, roll_deg))
    ca, cb, cg = np.cos(yaw), np.cos(pitch), np.cos(roll)
    sa, sb, sg = np.sin(yaw), np.sin(pitch), np.sin(roll)
    entries = [
        *(ca * cg - sa * sb * sg, -sa * cb, ca * sg + sa * sb * cg),
        *(sa * cg + ca * sb * sg, ca * cb, sa * sg - ca * sb * cg),
        *(-cb * sg, sb, cb * cg),
    ]
    return np.stack(entries, axis=-1).reshape(*yaw.shape, 3, 3)


def angles_from_rotation(matrix: Array) -> tuple[Array, Array, Array]:
    """Yaw, pitch and roll in degrees, the inverse of `rotation_matrix`. Pitch is within ±90."""
    (xx, xy, xz), (yx, yy, yz), (_, zy, _) = np.moveaxis(matrix, (-2, -1), (0, 1))
    level = np.hypot(xy, yy)
    # Upright, yaw and roll turn about one axis. Yaw takes it all, as the heading follows yaw.
    yaw = np.where(level > 1e-9, np.arctan2(-xy, yy), np.arctan2(yx, xx))
    ca, sa = np.cos(yaw), np.sin(yaw)
    roll = np.arctan2(ca * xz + sa * yz, ca * xx + sa * yx)
    return np.degrees(yaw) + 0.0, np.degrees(np.arctan2(zy, level)) + 0.0, np.degrees(roll) + 0.0


def normal_from_angles(tilt_deg: ArrayLike, azimuth_deg: ArrayLike) -> Array:
    """The PD normal of eq. (5), shape (..., 3): tilt θ from the device's Z, azimuth ω from X."""
    tilt, azimuth = np.radians(np.broadcast_arrays(tilt_deg, azimuth_deg))
    across = np.sin(tilt)
    return np.stack([across * np.cos(azimuth), across * np.sin(azimuth), np.cos(tilt)], axis=-1)


def angles_from_normal(normal: Array) -> tuple[Array, Array]:
    """Tilt and azimuth in degrees, the inverse of `normal_from_angles`. Azimuth is 0 to 360."""
    x, y, z = np.moveaxis(normal + 0.0, -1, 0)  # adding 0 clears -0.0, which would give 180°
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)) % 360


class Batch:
    """`len` and iteration along the first axis, as for an array."""

    shape: Any
    __getitem__: Any

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"a single {type(self).__name__} has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        return True  # or Python would ask for the length


@dataclass(frozen=True, init=False, eq=False)
class Pose(Batch):
    """One pose of the device, or a batch: the arguments broadcast against each other.

    `heading_deg` is where the person faces, counted from +X. It defaults to `yaw_deg + 90`,
    the direction of the device's own Y axis. Index a batch as you would an array.
    """

    position_m: Array  # (..., 3)
    yaw_deg: Array  # (...), α
    pitch_deg: Array  # (...), β
    roll_deg: Array  # (...), γ
    heading_deg: Array  # (...)

    def __init__(
        self,
        position_m: ArrayLike,
        yaw_deg: ArrayLike = 0.0,
        pitch_deg: ArrayLike = 0.0,
        roll_deg: ArrayLike = 0.0,
        heading_deg: ArrayLike | None = None,
    ) -> None:
        position = checks.vectors("position_m", position_m)
        if heading_deg is None:
            heading_deg = checks.numbers("yaw_deg", yaw_deg) + 90
        given = zip(ANGLES, (yaw_deg, pitch_deg, roll_deg, heading_deg), strict=True)
        angles = {name: checks.numbers(name, value) for name, value in given}
        shapes = {name: value.shape for name, value in angles.items()}
        shape = checks.common_shape(floats_per_case=0, position_m=position.shape[:-1], **shapes)
        object.__setattr__(self, "position_m", np.broadcast_to(position, (*shape, 3)))
        for name, value in angles.items():
            object.__setattr__(self, name, np.broadcast_to(value, shape)[()])

    @classmethod
    def from_rotation(
        cls, position_m: ArrayLike, rotation: Any, heading_deg: ArrayLike | None = None
    ) -> Self:
        """Poses from a SciPy `Rotation`, or matrices (..., 3, 3), that take device to room axes.

        Pitch comes out within ±90°, so give `heading_deg` for a device that leans past upright.
        """
        given = rotation.as_matrix() if hasattr(rotation, "as_matrix") else rotation
        matrix = checks.numbers("rotation", given)
        if matrix.shape[-2:] != (3, 3):
            raise InputError(
                f"rotation has shape {matrix.shape}; it must be a SciPy Rotation or matrices "
                "(..., 3, 3). For quaternions, use Rotation.from_quat"
            )
        angles = angles_from_rotation(matrix)
        # Loose enough for matrices that were printed with three decimals.
        if (wrong := abs(rotation_matrix(*angles) - matrix).max(axis=(-2, -1)) > 0.01).any():
            index = checks.first(wrong)
            raise InputError(
                f"rotation{list(index) if index else ''} = {checks.short_repr(matrix[index])} "
                "is no "
                "rotation; its columns must be perpendicular, of length 1 and right-handed"
            )
        return cls(position_m, *angles, heading_deg)

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape; empty for one pose."""
        return self.position_m.shape[:-1]

    @property
    def rotation(self) -> Array:
        """R of eq. (4), shape (..., 3, 3)."""
        return rotation_matrix(self.yaw_deg, self.pitch_deg, self.roll_deg)

    def __getitem__(self, index: Any) -> Pose:
        leading = index if isinstance(index, tuple) else (index,)
        part = object.__new__(Pose)  # its values are checked already
        for name in (*ANGLES, "position_m"):
            values = np.array(getattr(self, name)[leading + (slice(None),) * (name not in ANGLES)])
            values.flags.writeable = False
            vars(part)[name] = values[()]
        return part

    def flattened(self, shape: tuple[int, ...]) -> Pose:
        """The poses broadcast to `shape`, then laid out along one axis."""
        position = np.broadcast_to(self.position_m, (*shape, 3)).reshape(-1, 3)
        angles = (np.broadcast_to(getattr(self, name), shape).ravel() for name in ANGLES)
        return Pose(position, *angles)
