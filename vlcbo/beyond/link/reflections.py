"""Diffuse reflections from the walls, floor and ceiling at 0 Hz, by radiosity.

docs/rooms.md has the method and its checks. Its steps are:

1. `first_bounce`: the light that the LEDs throw on the surfaces.
2. `exitance`: the exchange of that light between the patches, once for a room.
3. `reflected_gains`: at each pose, a sum over rays from the photodiode (PD) to the surfaces.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.beyond.link.first_bounce import direct_flux, first_bounce
from vlcbo.beyond.link.form_factors import form_factors
from vlcbo.beyond.link.patches import patches_of, reflectances
from vlcbo.beyond.link.rays import RECEIVER_RAYS, receiver_rays
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import flat_receivers
from vlcbo.model.parts import Leds, Room
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks

MAX_BOUNCES = 10_000  # that are summed one by one
_FEW_BOUNCES = 100  # so many are always summed one by one, even if no light is left
_BELOW_ROUNDING = 1e-17  # a share of the light that no longer changes a sum of floats
_MAX_EXPONENT = 10**18  # a power needs an exponent that fits in a float
_POSES_PER_PART = 2**15 // RECEIVER_RAYS  # so that the arrays of their rays stay in cache


def check_bounces(room: Room, bounces: int | None, *, least: int) -> int | None:
    """`bounces`, or None for all if the light that is left after so many is below rounding."""
    if bounces is None:
        if min(room.reflectance.values()) == 1:
            raise InputError(
                "bounces = None has no finite sum when every room.reflectance is 1; lower one"
            )
        return None

    bounces = checks.integer("bounces", bounces, least)
    most_light_left = max(room.reflectance.values()) ** min(bounces, _MAX_EXPONENT)
    if bounces > _FEW_BOUNCES and most_light_left < _BELOW_ROUNDING:
        return None
    if bounces > MAX_BOUNCES:
        raise InputError(
            f"bounces = {checks.short_repr(bounces)} "
            f"is past the limit, {MAX_BOUNCES:,}; None sums all"
        )
    return bounces


@lru_cache(maxsize=8)
def exitance(room: Room, leds: Leds, bounces: int | None) -> Array:
    """The flux per m² (N, patches) that each patch reflects for each LED, over 1 to `bounces`.

    It does not depend on the receiver, so a room is solved once and kept for every pose.
    """
    patches = patches_of(room)
    reflectance = reflectances(room, patches)
    first = direct_flux(patches, leds) * leds.watts_per_amp.reshape(-1, 1) * reflectance
    if bounces == 1:
        return first / patches.areas

    # Row i: the shares of the flux from patch i that each patch reflects in the next bounce.
    transfer = form_factors(patches) * reflectance
    if bounces is None:
        # The geometric series of all bounces solves total = first + total @ transfer.
        total = np.linalg.solve(np.eye(len(patches)) - transfer.T, first.T).T.astype(float)
    else:
        total = first
        leaving = first
        for _ in range(bounces - 1):
            leaving = leaving @ transfer
            total = total + leaving
    return total / patches.areas


def reflected_gains(
    scenario: Scenario, pose: Pose, normal: ArrayLike, bounces: int | None = 3
) -> Array:
    """The diffuse DC gain from each LED, shape (..., N), over 1 to `bounces` reflections.

    `bounces=None` sums them all. The line of sight is left out: add `channel_gains` for the whole.
    Surfaces are Lambertian. People neither block nor reflect this light, so the room counts as
    empty. Designs never use it: as in the paper, they use the line of sight alone.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    room = scenario.room
    leds = scenario.leds
    bounces = check_bounces(room, bounces, least=1)

    # The first bounce is read from the fine cells, and the later ones from the patches.
    first = first_bounce(room, leds)
    later_exitance = (exitance(room, leds, bounces) - exitance(room, leds, 1)).clip(0)
    patch_count = len(patches_of(room))
    gains = np.empty((len(normals), len(leds)))

    def fill(part: slice) -> None:
        rays = receiver_rays(scenario, poses[part], normals[part])
        cells_hit = first.cells.land(poses.position_m[part, None], rays.directions).patch
        first_gains = np.empty((len(cells_hit), len(leds)))
        patch_weights = np.empty((len(cells_hit), patch_count))
        for row, cells in enumerate(cells_hit):
            first_gains[row] = rays.weights @ first.exitance.take(cells, axis=0)
            patch_weights[row] = np.bincount(
                first.patch_of[cells], weights=rays.weights, minlength=patch_count
            )
        gains[part] = first_gains + patch_weights @ later_exitance.T

    map_chunks(fill, len(normals), _POSES_PER_PART)
    return gains.reshape(*shape, len(leds))
