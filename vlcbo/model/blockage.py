"""Which rays from the device to the LEDs a person cuts."""

from collections.abc import Iterator

import numpy as np

from vlcbo.checks import Array, Mask
from vlcbo.model.parts import Body, Bystanders


def stack(cylinders_m: Array) -> Iterator[tuple[float, float, float]]:
    """Radius, bottom and top of each cylinder of a stack that stands on the floor."""
    bottom = 0.0
    for diameter, height in cylinders_m:
        yield diameter / 2, bottom, bottom + height
        bottom += height


def blocked_by_body(body: Body, position_m: Array, heading_deg: Array, rays_m: Array) -> Mask:
    """The paper's uᵢ, shape (..., N), for rays (..., N, 3) from the device to each LED.

    Condition I, eq. (9): the LED is behind the person. Condition II, eqs. (10) and (11): the ray
    crosses the body's silhouette, the cut through its axis that faces the heading.
    """
    heading = np.radians(heading_deg)[..., None]
    x, y, z = np.moveaxis(rays_m, -1, 0)
    behind = -(np.cos(heading) * x + np.sin(heading) * y)
    reaches_plane = (behind > 0) & (behind >= body.reach_m)
    fraction = body.reach_m / np.where(reaches_plane, behind, 1.0)
    sideways = np.abs(fraction * (np.cos(heading) * y - np.sin(heading) * x))
    height = position_m[..., 2:] + fraction * z
    inside = np.zeros_like(reaches_plane)
    for radius, bottom, top in stack(body.cylinders_m):
        inside |= (sideways <= radius) & (height >= bottom) & (height <= top)
    return reaches_plane & inside


def blocked_by_stacks(cylinders_m: Array, axes_m: Array, position_m: Array, rays_m: Array) -> Mask:
    """Whether each ray (..., N, 3) passes through a solid stack on any of the axes (B, ..., 2)."""
    x, y, z = np.moveaxis(rays_m, -1, 0)
    blocked = np.zeros(x.shape, dtype=bool)
    if not len(axes_m):
        return blocked
    # The tiny floors give level and vertical rays the right limit, with no branch.
    rise = np.where(np.abs(z) < 1e-30, 1e-30, z)
    run_squared = np.maximum(x * x + y * y, 1e-60)
    step = max(1, 2**15 // max(x.size, 1))  # people at a time
    for radius, bottom, top in stack(cylinders_m):
        ends = (bottom - position_m[..., 2:]) / rise, (top - position_m[..., 2:]) / rise
        enter, leave = np.maximum(np.minimum(*ends), 0), np.minimum(np.maximum(*ends), 1)
        for first in range(0, len(axes_m), step):
            offset = axes_m[first : first + step] - position_m[..., :2]
            dx, dy = offset[..., :1], offset[..., 1:]
            nearest = np.clip((dx * x + dy * y) / run_squared, enter, leave)
            miss_squared = (nearest * x - dx) ** 2 + (nearest * y - dy) ** 2
            blocked |= (enter <= leave) & (miss_squared <= radius**2).any(axis=0)
    return blocked


def blocked_by_bystanders(people: Bystanders, position_m: Array, rays_m: Array) -> Mask:
    """Whether each ray (..., N, 3) that leaves `position_m` passes through a solid bystander."""
    axes = np.expand_dims(people.positions_m, tuple(range(1, rays_m.ndim - 1)))
    return blocked_by_stacks(people.cylinders_m, axes, position_m, rays_m)
