"""The line-of-sight channel: eqs. (12) to (16)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.checks import Array, Mask
from vlcbo.model.blockage import blocked_by_body, blocked_by_bystanders
from vlcbo.model.cases import CHUNK_ENTRIES, check_pose, flat_receivers
from vlcbo.model.cases import check_positions as check_positions
from vlcbo.model.cases import check_scenario as check_scenario
from vlcbo.model.cases import chunks as chunks
from vlcbo.model.cases import flat_cases as flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks


@dataclass(frozen=True)
class Links:
    """All that a solver knows of the room: gᵢ = weightᵢ · (directionᵢ · normal) while in view."""

    weights: Array
    directions: Array
    blocked: Mask


class Arrivals(NamedTuple):
    """How the light of each LED arrives at a point, in the room's frame, if nothing blocks it."""

    rays_m: Array  # (..., N, 3), from the point to each LED
    directions: Array  # (..., N, 3), the same at unit length
    flux_density: Array  # (..., N), the share of the LED's flux on each m² that faces it


def arrivals(scenario: Scenario, position_m: Array) -> Arrivals:
    """The direct light at the points `position_m` (..., 3), by the inverse-square law."""
    rays_m = scenario.leds.positions_m - position_m[..., None, :]
    distance_squared = np.einsum("...i,...i->...", rays_m, rays_m)
    directions = rays_m / np.sqrt(distance_squared)[..., None]
    flux_density = scenario.leds.intensity(-directions) / distance_squared
    return Arrivals(rays_m, directions, flux_density)


def link_geometry(scenario: Scenario, pose: Pose) -> Links:
    """The part of eq. (15) that does not depend on the PD's normal."""
    check_pose(scenario, pose)
    light = arrivals(scenario, pose.position_m)

    blocked = blocked_by_body(scenario.body, pose.position_m, pose.heading_deg, light.rays_m)
    blocked |= blocked_by_bystanders(scenario.bystanders, pose.position_m, light.rays_m)

    weights = scenario.receiver.aperture_m2 * scenario.leds.watts_per_amp * light.flux_density
    weights[blocked] = 0.0
    # Eq. (13), from the room's frame to the device's: a row vector times R is R⁻¹ times the column.
    directions = light.directions @ pose.rotation
    return Links(weights, directions, blocked)


def gains_toward(weights: Array, directions: Array, normal: Array, cos_fov: float) -> Array:
    """The gains (..., N) of eqs. (15) and (16) for a unit `normal` (..., 3), from `Links`."""
    cos_incidence = np.einsum("...ni,...i->...n", directions, normal)
    in_view = cos_incidence >= cos_fov
    return weights * np.where(in_view, cos_incidence, 0.0)


def channel_gains(scenario: Scenario, pose: Pose, normal: ArrayLike) -> Array:
    """The DC gain gᵢ from each LED, eq. (15), shape (..., N).

    `normal` (..., 3) is the PD's direction in the device frame; its length does not matter. The
    gain is zero for an LED that is blocked or beyond the field of view; the edge is in view.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    led_count = len(scenario.leds)
    cos_fov = scenario.receiver.cos_fov
    gains = np.empty((len(normals), led_count))

    def fill(rows: slice) -> None:
        links = link_geometry(scenario, poses[rows])
        gains[rows] = gains_toward(links.weights, links.directions, normals[rows], cos_fov)

    map_chunks(fill, len(normals), step=CHUNK_ENTRIES // led_count, least_chunks=2)
    return gains.reshape(*shape, led_count)
