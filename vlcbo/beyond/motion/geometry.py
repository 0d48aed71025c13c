"""The links for a controller: compiled, and with the body's shadow as an angle and not a mask."""

import math
from typing import NamedTuple

import numpy as np

from vlcbo.checks import Array
from vlcbo.model.blockage import blocked_by_bystanders
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.compiled import compiled, kernel

_CLEAR_M = 0.002  # from the room's surfaces, on which the LEDs are


class Geometry(NamedTuple):
    """The links at K states."""

    weights: Array  # (K, N): the gain of a PD that faces the LED, if the body is not in the way
    directions: Array  # (K, N, 3), in the device frame
    clearance: Array  # (K, N): about the angle from the ray to the body; at most 0 in its shadow


@compiled
def _inside(coordinate_m: float, size_m: float) -> float:
    return min(max(coordinate_m, _CLEAR_M), size_m - _CLEAR_M)


@compiled
def _turn(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * x + sin * y, cos * y - sin * x


@compiled
def _beyond(along: float, behind: float, edge_m: float, reach_m: float) -> float:
    """The sine of a ray's angle from the plane through the device and one edge of the body."""
    return (along * reach_m - edge_m * behind) / math.sqrt(
        edge_m * edge_m + reach_m * reach_m + 1e-24
    )


@kernel(compile_s=1.5, entries=2**15)
def _links(states: Array, parts: tuple[Array, Array, Array], reach_m: float) -> Array:
    """For each ray: its direction from the LED, in the device frame, 1/length², and clearance."""
    leds_m, cylinders, size_m = parts
    out = np.empty((len(states), len(leds_m), 8))
    for k in range(len(states)):
        px, py = _inside(states[k, 0], size_m[0]), _inside(states[k, 1], size_m[1])
        height_m = _inside(states[k, 2], size_m[2])
        yaw, pitch = math.radians(states[k, 3]), math.radians(states[k, 4])
        roll, heading = math.radians(states[k, 5]), math.radians(states[k, 6])
        ca, cb, cg, ch = math.cos(yaw), math.cos(pitch), math.cos(roll), math.cos(heading)
        sa, sb, sg, sh = math.sin(yaw), math.sin(pitch), math.sin(roll), math.sin(heading)
        for i in range(len(leds_m)):
            x, y, z = leds_m[i, 0] - px, leds_m[i, 1] - py, leds_m[i, 2] - height_m
            length = max(math.sqrt(x * x + y * y + z * z), 1e-3)
            x, y, z = x / length, y / length, z / length
            out[k, i, 0], out[k, i, 1], out[k, i, 2] = -x, -y, -z
            out[k, i, 6] = 1 / (length * length)
            u, v = _turn(x, y, ca, sa)  # Rᵀ of eq. (4), one axis at a time
            out[k, i, 4], w = _turn(v, z, cb, sb)
            out[k, i, 5], out[k, i, 3] = _turn(w, u, cg, sg)
            behind, aside = _turn(-x, -y, ch, sh)
            least, level = 1.0, -height_m
            for c in range(len(cylinders) if behind > -0.3 else 0):  # or it is far ahead
                under = -_beyond(z, behind, level, reach_m)
                level += cylinders[c, 1]
                beside = _beyond(abs(aside), behind, cylinders[c, 0] / 2, reach_m)
                least = min(least, max(beside, max(under, _beyond(z, behind, level, reach_m))))
            is_before_body = behind <= 0 or behind * length < reach_m
            out[k, i, 7] = 1.0 if is_before_body and least <= 0 else least
    return out


def geometry(scenario: Scenario, states: Array, scale: float = 1) -> Geometry:
    """`link_geometry` for states (K, 7), with weights times `scale`. Positions are kept inside."""
    leds, body, size_m = scenario.leds, scenario.body, scenario.room.size_m
    parts = leds.positions_m.copy(), body.cylinders_m.copy(), size_m.copy()  # one type to compile
    out = _links(states, parts, body.reach_m)
    weights = leds.intensity(out[..., :3]) * out[..., 6] * leds.watts_per_amp
    if len(scenario.bystanders.positions_m):
        position = states[:, :3].clip(_CLEAR_M, size_m - _CLEAR_M)
        rays = leds.positions_m - position[:, None]
        weights *= ~blocked_by_bystanders(scenario.bystanders, position, rays)
    return Geometry(weights * (scale * scenario.receiver.aperture_m2), out[..., 3:6], out[..., 7])
