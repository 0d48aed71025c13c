"""The sections of a scenario. Each has the keys of its TOML table, and checks their values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.lamps import Photometry, lambertian_intensity, lambertian_order, lamp_axes

MAX_LEDS, MAX_BYSTANDERS, MAX_CYLINDERS = 20_000, 10_000, 100
REFLECTANCE = {"x0": 0.8, "x1": 0.8, "y0": 0.8, "y1": 0.8, "floor": 0.3, "ceiling": 0.8}
PERSON_M = ((0.32, 1.45), (0.12, 0.10), (0.20, 0.25))


class Part:
    """Compares and hashes by value, which a dataclass that holds arrays does not."""

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        values = (getattr(self, item.name) for item in fields(self))  # type: ignore[arg-type]
        return tuple(map(_hashable, values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older release's pickle lacks the fields that were added since, and so does its key.
        vars(self).update(vars(type(self)()) | state)
        vars(self).pop("_key", None)
        for value in state.values():
            if isinstance(value, np.ndarray):  # a copy of a read-only array is writeable
                value.flags.writeable = False


class _Reflectance(dict[str, float]):
    """A read-only table. Unlike `MappingProxyType`, it can be pickled and written as JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "a scenario cannot be changed in place; write "
            'scenario.replace(room={"reflectance": {"floor": 0.5}})'
        )

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def _hashable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return tuple(value.items()) if isinstance(value, Mapping) else value


def _cylinders(name: str, value: Any) -> Array:
    cylinders = checks.numbers(name, value, above=0, most=10)
    if cylinders.size and (cylinders.ndim != 2 or cylinders.shape[1] != 2):
        raise InputError(
            f"{name} = {checks.short_repr(value)} must be a list of [diameter, height]"
        )
    if cylinders.size > 2 * MAX_CYLINDERS:
        raise InputError(f"{name} has {len(cylinders):,} cylinders; the limit is {MAX_CYLINDERS}")
    return cylinders.reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Room(Part):
    """A box with one floor corner at the origin. The wall `x0` stands at x = 0."""

    size_m: Array = field(default_factory=lambda: np.array([6.0, 6.0, 3.0]))
    reflectance: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        size = checks.numbers("room.size_m", self.size_m, above=0)
        if size.shape != (3,):
            raise InputError(f"room.size_m = {checks.short_repr(self.size_m)} must be [x, y, z]")
        given: Any = self.reflectance
        if not isinstance(given, Mapping):
            given = dict.fromkeys(REFLECTANCE, checks.number("room.reflectance", given))
        reflectance = dict(REFLECTANCE)
        for surface, value in given.items():
            checks.choice("key of room.reflectance", surface, REFLECTANCE)
            name = f"room.reflectance.{surface}"
            reflectance[surface] = checks.number(name, value, least=0, most=1)
        vars(self).update(size_m=size, reflectance=_Reflectance(reflectance))

    def find_outside(self, points_m: Array) -> tuple[tuple[int, ...], str] | None:
        """The index of the first point outside the room and what to say of it, if there is one.

        Points have three coordinates, or two on the floor. One on a surface is inside.
        """
        size = self.size_m[: points_m.shape[-1]]
        outside = (points_m < -1e-9) | (points_m > size + 1e-9)
        if not outside.any():
            return None
        index = checks.first(outside)[:-1]
        hint = (
            "; lengths are in metres, not centimetres" * (points_m[index] > 5 * size).any().item()
        )
        return index, (
            f"{checks.point(points_m[index])} is outside the room, which runs from the origin "
            f"to {checks.point(size)} m{hint}"
        )


@dataclass(frozen=True, eq=False)
class Leds(Part):
    """The N lamps. Every key but `positions_m` and `bias_a` takes one value, or one a lamp."""

    positions_m: Array = field(  # (N, 3)
        default_factory=lambda: np.array([(x, y, 3.0) for x in (1, 3, 5) for y in (1, 3, 5)])
    )
    normals: Array = field(default_factory=lambda: np.array([0.0, 0.0, -1.0]))
    half_angle_deg: Array = field(default_factory=lambda: np.array(60.0))
    photometry: tuple[Photometry, ...] = ()  # takes the place of the half angle
    rotation_deg: Array = field(default_factory=lambda: np.array(0.0))
    flux_lm: Array | None = None  # for illuminance only
    bias_a: float = 1.0  # I_DC
    bandwidth_hz: Array | None = None  # of a first-order low pass; for throughput and bit errors
    watts_per_amp: Array = field(default_factory=lambda: np.array(1.0))  # a factor on its gains

    def __post_init__(self) -> None:
        positions = checks.numbers("leds.positions_m", self.positions_m)
        if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
            raise InputError(
                f"leds.positions_m = {checks.short_repr(self.positions_m)} "
                "must be a list of one or "
                "more [x, y, z]"
            )
        count = len(positions)
        if count > MAX_LEDS:
            raise InputError(f"leds.positions_m has {count:,} LEDs; the limit is {MAX_LEDS:,}")
        tables: Any = self.photometry or ()
        tables = tuple(tables) if isinstance(tables, list | tuple) else (tables,)
        if not all(isinstance(table, Photometry) for table in tables):
            raise InputError(
                f"leds.photometry = {checks.short_repr(self.photometry)} must be what "
                "vlcbo.load_photometry returns, or a list of those"
            )
        each = {
            "normals": checks.directions("leds.normals", self.normals),
            "half_angle_deg": checks.numbers(
                "leds.half_angle_deg", self.half_angle_deg, least=0.1, below=90
            ),
            "rotation_deg": checks.numbers("leds.rotation_deg", self.rotation_deg),
            "watts_per_amp": checks.numbers("leds.watts_per_amp", self.watts_per_amp, above=0),
        }
        if self.flux_lm is not None:
            each["flux_lm"] = checks.numbers("leds.flux_lm", self.flux_lm, least=0)
        if self.bandwidth_hz is not None:
            each["bandwidth_hz"] = checks.numbers("leds.bandwidth_hz", self.bandwidth_hz, above=0)
        shapes = {name: value.shape for name, value in each.items()}
        shapes.update(normals=shapes["normals"][:-1], photometry=(len(tables) or 1,))
        for name, shape in shapes.items():
            if shape not in ((), (1,), (count,)):
                raise InputError(
                    f"leds.{name} has {' × '.join(map(str, shape))} entries; give one for all "
                    f"LEDs, or one for each of the {count}"
                )
        bias = checks.number("leds.bias_a", self.bias_a, above=0)
        vars(self).update(each, positions_m=positions, photometry=tables, bias_a=bias)

    def __len__(self) -> int:
        return len(self.positions_m)

    @property
    def order(self) -> Array:
        """The Lambertian order m of `half_angle_deg`. A scenario can give either."""
        return lambertian_order(self.half_angle_deg)

    @cached_property
    def axes(self) -> Array:
        """The `lamp_axes` of each LED, shape (N, 3, 3)."""
        normals = np.broadcast_to(self.normals, (len(self), 3))
        axes = lamp_axes(normals, np.broadcast_to(self.rotation_deg, len(self)))
        axes.flags.writeable = False
        return axes

    def intensity(self, outward: Array) -> Array:
        """Share of each LED's flux per steradian, toward unit vectors (..., N, 3) in the room."""
        if not self.photometry:
            cos_angle = np.einsum("...ni,ni->...n", outward, self.axes[:, 2])
            return lambertian_intensity(cos_angle, self.half_angle_deg)
        local = np.einsum("...ni,nji->...nj", outward, self.axes)
        result = np.empty(local.shape[:-1])
        for table in set(self.photometry):
            uses = np.broadcast_to([table == other for other in self.photometry], len(self))
            result[..., uses] = table.intensity(local[..., uses, :])
        return result


@dataclass(frozen=True, eq=False)
class Signal(Part):
    """The data symbol s: |s| ≤ A and E s² = ε."""

    amplitude: float = 2.0  # A
    variance: float = 1.0  # ε

    def __post_init__(self) -> None:
        amplitude = checks.number("signal.amplitude", self.amplitude, above=0, most=1e12)
        variance = checks.number("signal.variance", self.variance, above=0)
        if variance >= amplitude**2:
            raise InputError(
                f"signal.variance = {variance:g} must be below signal.amplitude² = {amplitude**2:g}"
            )
        vars(self).update(amplitude=amplitude, variance=variance)


@dataclass(frozen=True, eq=False)
class Receiver(Part):
    """The photodiode (PD) and its optics. The last three keys are neutral by default."""

    area_cm2: float = 1.0
    fov_deg: float = 60.0
    noise_dbm: float = -98.82  # Bσ²
    responsivity: float = 1.0  # A/W
    filter_gain: float = 1.0
    concentrator_index: float | None = None

    def __post_init__(self) -> None:
        limits: dict[str, dict[str, float]] = {
            "area_cm2": {"above": 0},
            "fov_deg": {"above": 0, "most": 90},
            "noise_dbm": {"least": -300, "most": 100},
            "responsivity": {"above": 0},
            "filter_gain": {"above": 0, "most": 1},
        }
        if self.concentrator_index is not None:
            limits["concentrator_index"] = {"least": 1}
        for name, limit in limits.items():
            vars(self)[name] = checks.number(f"receiver.{name}", getattr(self, name), **limit)

    @property
    def aperture_m2(self) -> float:
        """Area times responsivity, filter gain and the concentrator's gain n²/sin²(FOV)."""
        aperture = self.area_cm2 * 1e-4 * self.responsivity * self.filter_gain
        if self.concentrator_index is None:
            return aperture
        return aperture * float(self.concentrator_index / np.sin(np.radians(self.fov_deg))) ** 2

    @property
    def noise_variance(self) -> float:
        """σ² in A²."""
        return 1e-3 * 10 ** (self.noise_dbm / 10)

    @property
    def cos_fov(self) -> float:
        """The threshold of eq. (16), lowered by 1e-13 so that an LED on the edge is in view."""
        return max(float(np.cos(np.radians(self.fov_deg))) - 1e-13, 0.0)


@dataclass(frozen=True, eq=False)
class Body(Part):
    """The person who holds the device: eqs. (6) to (8)."""

    reach_m: float = 0.3  # from the body's axis to the device, along the heading
    cylinders_m: Array = field(default_factory=lambda: np.array(PERSON_M))  # (K, 2), floor up

    def __post_init__(self) -> None:
        vars(self).update(
            reach_m=checks.number("body.reach_m", self.reach_m, least=0, most=10),
            cylinders_m=_cylinders("body.cylinders_m", self.cylinders_m),
        )


@dataclass(frozen=True, eq=False)
class Bystanders(Part):
    """Other people, each a stack of solid cylinders that stands on the floor."""

    positions_m: Array = field(default_factory=lambda: np.empty((0, 2)))  # (B, 2)
    cylinders_m: Array = field(default_factory=lambda: np.array(PERSON_M))  # (K, 2), floor up

    def __post_init__(self) -> None:
        positions = checks.numbers("bystanders.positions_m", self.positions_m)
        if positions.size and (positions.ndim != 2 or positions.shape[1] != 2):
            raise InputError(
                f"bystanders.positions_m = {checks.short_repr(self.positions_m)} must be a list of "
                "[x, y]"
            )
        if positions.size > 2 * MAX_BYSTANDERS:
            raise InputError(
                f"bystanders.positions_m has {len(positions):,} people; the limit is "
                f"{MAX_BYSTANDERS:,}"
            )
        vars(self).update(
            positions_m=positions.reshape(-1, 2),
            cylinders_m=_cylinders("bystanders.cylinders_m", self.cylinders_m),
        )
