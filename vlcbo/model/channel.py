"""The line-of-sight channel: eqs. (12) to (16)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError, PoseError
from vlcbo.model.blockage import blocked_by_body, blocked_by_bystanders
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks

MIN_DISTANCE_M = 1e-3


@dataclass(frozen=True)
class Links:
    """All that a solver knows of the room: gᵢ = weightᵢ · (directionᵢ · normal) while in view."""

    weights: Array  # (..., N): the gain of a PD that faces the LED; 0 where blocked
    directions: Array  # (..., N, 3): unit vectors toward the LEDs, in the device frame
    blocked: Mask  # (..., N): the paper's uᵢ, and bystanders


def chunks(count: int, width: int, entries: int = 2**15) -> Iterator[slice]:
    """Slices of `count` poses, each small enough that (poses, `width`) arrays stay in cache."""
    step = max(1, entries // width)
    return (slice(start, start + step) for start in range(0, count, step))


def check_scenario(scenario: object) -> None:
    """Refuse what is no `Scenario`."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario = {checks.short_repr(scenario)} must be a Scenario; see vlcbo.load_scenario"
        )


def check_positions(scenario: Scenario, position_m: Array) -> None:
    """Refuse a device outside the room, or on an LED, where the gain has no finite value."""
    check_scenario(scenario)
    if outside := scenario.room.find_outside(position_m):
        raise PoseError(*outside)
    leds = scenario.leds.positions_m
    flat = position_m.reshape(-1, 3)
    high = np.flatnonzero(flat[:, 2] > leds[:, 2].min() - MIN_DISTANCE_M)
    for part in chunks(len(high), len(leds)):
        touching = np.linalg.norm(flat[high[part], None] - leds, axis=-1) < MIN_DISTANCE_M
        if touching.any():
            row, led = checks.first(touching)
            index = np.unravel_index(high[part][row], position_m.shape[:-1])
            raise PoseError(
                tuple(map(int, index)),
                f"{checks.point(position_m[index])} is on LED {led + 1}; the device must be at "
                f"least {MIN_DISTANCE_M:g} m from every LED",
            )


def check_pose(scenario: Scenario, pose: Pose) -> None:
    """Refuse what is no `Pose`, and poses that cannot be in `scenario`."""
    if not isinstance(pose, Pose):
        hint = "; a batch is one Pose, made from arrays" * isinstance(pose, list | tuple)
        raise InputError(f"pose = {checks.short_repr(pose)} must be a vlcbo.Pose{hint}")
    check_positions(scenario, pose.position_m)


def arrivals(scenario: Scenario, position_m: Array) -> tuple[Array, Array, Array]:
    """Rays to the LEDs (..., N, 3), their unit vectors, and each LED's share of flux per m²."""
    rays = scenario.leds.positions_m - position_m[..., None, :]
    distance_squared = np.einsum("...i,...i->...", rays, rays)
    toward = rays / np.sqrt(distance_squared)[..., None]
    return rays, toward, scenario.leds.intensity(-toward) / distance_squared


def link_geometry(scenario: Scenario, pose: Pose) -> Links:
    """The part of eq. (15) that does not depend on the PD's normal."""
    check_pose(scenario, pose)
    rays, toward, density = arrivals(scenario, pose.position_m)
    blocked = blocked_by_body(scenario.body, pose.position_m, pose.heading_deg, rays)
    blocked |= blocked_by_bystanders(scenario.bystanders, pose.position_m, rays)
    weights = scenario.receiver.aperture_m2 * scenario.leds.watts_per_amp * density * ~blocked
    return Links(weights, toward @ pose.rotation, blocked)


def gains_toward(weights: Array, directions: Array, normal: Array, cos_fov: float) -> Array:
    """Eqs. (15) and (16) for a unit `normal` (..., 3), given the link geometry."""
    cos_incidence = np.einsum("...ni,...i->...n", directions, normal)
    return weights * np.where(cos_incidence >= cos_fov, cos_incidence, 0.0)


def flat_cases(
    scenario: Scenario, pose: Pose, *, floats_per_case: float, **others: Array
) -> tuple[tuple[int, ...], Pose, list[Any]]:
    """The shape to which checked poses and `others` broadcast, and each along one axis.

    A normal, a beam and a jitter keep their last axis. A case needs `floats_per_case` of memory,
    and one more for each LED.
    """
    check_pose(scenario, pose)
    last = {k: v.shape[-1:] * (k in ("normal", "beam", "jitter_deg")) for k, v in others.items()}
    shapes = {k: v.shape[: v.ndim - len(last[k])] for k, v in others.items()}
    shape = checks.common_shape(
        floats_per_case=floats_per_case + len(scenario.leds), pose=pose.shape, **shapes
    )
    flat = [np.broadcast_to(v, shape + last[k]).reshape(-1, *last[k]) for k, v in others.items()]
    return shape, pose.flattened(shape), flat


def flat_receivers(
    scenario: Scenario, pose: Pose, normal: ArrayLike
) -> tuple[tuple[int, ...], Pose, Array]:
    """`flat_cases` for poses and the PD's normals, which are scaled to unit length."""
    shape, poses, flat = flat_cases(
        scenario, pose, floats_per_case=20, normal=checks.directions("normal", normal)
    )
    return shape, poses, flat[0]


def channel_gains(scenario: Scenario, pose: Pose, normal: ArrayLike) -> Array:
    """The DC gain gᵢ from each LED, eq. (15), shape (..., N).

    `normal` (..., 3) is the PD's direction in the device frame; its length does not matter. The
    gain is zero for an LED that is blocked or beyond the field of view; the edge is in view.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    count = len(scenario.leds)
    gains = np.empty((len(normals), count))

    def fill(part: slice) -> None:
        links = link_geometry(scenario, poses[part])
        gains[part] = gains_toward(
            links.weights, links.directions, normals[part], scenario.receiver.cos_fov
        )

    map_chunks(fill, len(normals), 2**15 // count, least_chunks=2)
    return gains.reshape(*shape, count)
