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
def _turn(x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * x + sin * y, cos * y - sin * x


@compiled
def _beyond(along: float, behind: float, edge_m: float, reach_m: float) -> float:
    """The sine of a ray's angle from the plane through the device and one edge of the body."""
    return (along * reach_m - edge_m * behind) / math.sqrt(
        edge_m * edge_m + reach_m * reach_m + 1e-24
    )


@kernel(compile_s=1.5, entries=2**17)
def _links(rays: Array, height_m: Array, angles: Array, cylinders: Array, reach_m: float) -> Array:
    """For each ray: its direction from the LED, in the device frame, 1/length², and clearance."""
    out = np.empty((len(rays), rays.shape[1], 8))
    for k in range(len(rays)):
        yaw, pitch, roll, heading = angles[k, 0], angles[k, 1], angles[k, 2], angles[k, 3]
        ca, cb, cg, ch = math.cos(yaw), math.cos(pitch), math.cos(roll), math.cos(heading)
        sa, sb, sg, sh = math.sin(yaw), math.sin(pitch), math.sin(roll), math.sin(heading)
        for i in range(rays.shape[1]):
            x, y, z = rays[k, i, 0], rays[k, i, 1], rays[k, i, 2]
            length = max(math.sqrt(x * x + y * y + z * z), 1e-3)
            x, y, z = x / length, y / length, z / length
            out[k, i, 0], out[k, i, 1], out[k, i, 2], out[k, i, 6] = (
                -x,
                -y,
                -z,
                1 / (length * length),
            )
            u, v = _turn(x, y, ca, sa)  # Rᵀ of eq. (4), one axis at a time
            out[k, i, 4], w = _turn(v, z, cb, sb)
            out[k, i, 5], out[k, i, 3] = _turn(w, u, cg, sg)
            behind, aside = _turn(-x, -y, ch, sh)
            least, level = 1.0, -height_m[k]
            for c in range(cylinders.shape[1] if behind > -0.3 else 0):  # or it is far ahead
                under = -_beyond(z, behind, level, reach_m)
                level += cylinders[k, c, 1]
                beside = _beyond(abs(aside), behind, cylinders[k, c, 0] / 2, reach_m)
                least = min(least, max(beside, max(under, _beyond(z, behind, level, reach_m))))
            is_before_body = behind <= 0 or behind * length < reach_m
            out[k, i, 7] = 1.0 if is_before_body and least <= 0 else least
    return out


def geometry(scenario: Scenario, states: Array, scale: float = 1) -> Geometry:
    """`link_geometry` for states (K, 7), with weights times `scale`. Positions are kept inside."""
    position = np.minimum(np.maximum(states[:, :3], _CLEAR_M), scenario.room.size_m - _CLEAR_M)
    rays, body = scenario.leds.positions_m - position[:, None], scenario.body
    cylinders = body.cylinders_m[None].repeat(len(rays), axis=0)
    out = _links(rays, position[:, 2], np.radians(states[:, 3:]), cylinders, body.reach_m)
    weights = scenario.leds.intensity(out[..., :3]) * out[..., 6] * scenario.leds.watts_per_amp
    if len(scenario.bystanders.positions_m):
        weights *= ~blocked_by_bystanders(scenario.bystanders, position, rays)
    return Geometry(weights * (scale * scenario.receiver.aperture_m2), out[..., 3:6], out[..., 7])
