"""Diffuse reflections from the walls, floor and ceiling, by radiosity."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.beyond.link.patches import SURFACES, Patches
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import flat_receivers
from vlcbo.model.lamps import Photometry, lambertian_intensity, lambertian_order, lamp_axes
from vlcbo.model.parts import Leds, Room
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks

MAX_BOUNCES = 10_000  # that are summed one by one
LAMP_RAYS, RECEIVER_RAYS = 46_368, 2_584  # Fibonacci numbers, for which a spiral is most even
_MANY_RAYS = 200
_MAX_CELLS = 2**24  # times LEDs


def _spiral(cos_polar: Array) -> Array:
    """Unit vectors about +Z at the given polar angles, a golden angle apart in azimuth."""
    azimuth = np.pi * (3 - np.sqrt(5)) * np.arange(len(cos_polar))
    across = np.sqrt(1 - cos_polar**2)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), cos_polar])


def _quantiles(count: int) -> Array:
    return (np.arange(count, dtype=float) + 0.5) / count


@lru_cache(maxsize=16)
def _lamp_rays(pattern: Photometry | float) -> tuple[Array, Array]:
    """Rays on a lamp's own axes, densest where it is brightest, and their shares of its flux."""
    if not isinstance(pattern, Photometry):
        cos_polar = _quantiles(LAMP_RAYS) ** (1 / (lambertian_order(pattern) + 1))
        return _spiral(cos_polar), np.full(LAMP_RAYS, 1 / LAMP_RAYS)
    gamma = np.radians(pattern.gamma_deg)
    polar = np.linspace(gamma[0], gamma[-1], 20_001)
    brightest = np.interp(polar, gamma, pattern.candela.max(axis=0))
    flux_within = np.cumsum(brightest * np.sin(polar))
    chosen = np.interp(_quantiles(LAMP_RAYS) * flux_within[-1], flux_within, polar)
    rays = _spiral(np.cos(chosen))
    shares = pattern.intensity(rays) / np.interp(chosen, polar, brightest).clip(1e-300)
    return rays, shares / shares.sum()


@lru_cache(maxsize=2)
def geometry(size_m: tuple[float, ...]) -> tuple[Patches, Array]:
    """The patches of a room, and their form factors."""
    patches = Patches(size_m)
    return patches, patches.form_factors()


def _pattern(leds: Leds, i: int) -> Photometry | float:
    patterns = leds.photometry or np.ravel(leds.half_angle_deg)
    return patterns[i % len(patterns)]


def _intensity(leds: Leds, i: int, points_m: Array) -> Array:
    """The share of LED i's flux per steradian, toward `points_m` (..., 3)."""
    local = (points_m - leds.positions_m[i]) @ leds.axes[i].T
    length = np.sqrt(np.einsum("...i,...i->...", local, local)).clip(1e-12)
    if isinstance(pattern := _pattern(leds, i), Photometry):
        return pattern.intensity(local / length[..., None])
    return lambertian_intensity(local[..., 2] / length, pattern)


@lru_cache(maxsize=2)
def _direct_flux(size_m: tuple[float, ...], leds: Leds) -> Array:
    """The share (N, patches) of each LED's flux that lands on each patch. Each row sums to 1."""
    patches = Patches(size_m)
    gauss_points = patches.points(0.5 - 12**-0.5, 0.5 + 12**-0.5)
    flux = np.empty((len(leds), len(patches.areas)))
    for i, (position, axes) in enumerate(zip(leds.positions_m, leds.axes, strict=True)):
        rays, shares = _lamp_rays(_pattern(leds, i))
        hits = patches.land(position, rays @ axes)[0]
        # Counting rays is accurate on a patch that many hit: one that is close to the lamp, or in
        # a narrow beam. On the others the intensity is smooth, and quadrature is accurate.
        flux[i] = np.where(
            np.bincount(hits, minlength=flux.shape[1]) >= _MANY_RAYS,
            np.bincount(hits, shares, flux.shape[1]),
            _intensity(leds, i, gauss_points).mean(axis=1) * patches.solid_angles(position),
        )
    return flux / flux.sum(axis=1, keepdims=True)


class FirstBounce(NamedTuple):
    """The light that the LEDs throw on the room, on cells that are finer than the patches."""

    cells: Patches
    patch_of: np.ndarray  # (cells,)
    exitance: Array  # (cells, N)


@lru_cache(maxsize=2)
def first_bounce(room: Room, leds: Leds) -> FirstBounce:
    """A patch that is lit in part must not shine as a whole, so it is cut into up to 8 × 8 cells.

    A patch with a bright spot stays whole, because a receiver's rays could miss the spot.
    """
    patches = Patches(size_m := tuple(room.size_m.tolist()))
    split = math.isqrt(_MAX_CELLS // (len(patches.areas) * len(leds)))
    cells = Patches(size_m, min(max(split, 1), 8))
    patch_of = patches.land(room.size_m / 2, cells.centres - room.size_m / 2)[0]
    flux = _direct_flux(size_m, leds)
    falling = (flux / patches.areas).T[patch_of]
    for i, position in enumerate(leds.positions_m if cells.split > 1 else ()):
        exact = _intensity(leds, i, cells.centres) * cells.solid_angles(position) / cells.areas
        whole = (flux[i] * LAMP_RAYS / _MANY_RAYS - 1).clip(0, 1)[patch_of]  # with no jump
        falling[:, i] += (1 - whole) * (exact - falling[:, i])
    falling *= reflectances(room, cells)[:, None]
    falling *= leds.watts_per_amp
    return FirstBounce(cells, patch_of, falling)


def reflectances(room: Room, patches: Patches) -> Array:
    """The reflectance of each patch."""
    return np.repeat([room.reflectance[name] for name in SURFACES], patches.counts)


def receiver_rays(scenario: Scenario, poses: Pose, normals: Array) -> tuple[Array, Array]:
    """Rays (P, rays, 3) that are even over each PD's view, and the PD's area (rays,) for each."""
    view = 1 - scenario.receiver.cos_fov
    rays = _spiral(1 - view * _quantiles(RECEIVER_RAYS))
    facing = np.einsum("pij,pj->pi", poses.rotation, normals)
    shares = scenario.receiver.aperture_m2 * 2 * view / RECEIVER_RAYS * rays[:, 2]
    return rays @ lamp_axes(facing, np.zeros(len(facing))), shares


def check_bounces(room: Room, bounces: int | None, least: int) -> int | None:
    """`bounces`, or None for all if the light that is left after so many is below rounding."""
    if bounces is None:
        if min(room.reflectance.values()) == 1:
            raise InputError(
                "bounces = None has no finite sum when every room.reflectance is 1; lower one"
            )
        return None
    bounces = checks.integer("bounces", bounces, least)
    if bounces > 100 and max(room.reflectance.values()) ** min(bounces, 10**18) < 1e-17:
        return None
    if bounces > MAX_BOUNCES:
        raise InputError(
            f"bounces = {checks.short_repr(bounces)} "
            f"is past the limit, {MAX_BOUNCES:,}; None sums all"
        )
    return bounces


@lru_cache(maxsize=8)
def exitance(room: Room, leds: Leds, bounces: int | None) -> tuple[Patches, Array]:
    """The patches, and the reflected flux per m² (N, patches) that each sends out for each LED.

    It does not depend on the receiver, so a room is solved once and kept for every pose.
    """
    size_m = tuple(room.size_m.tolist())
    patches = Patches(size_m)
    reflectance = reflectances(room, patches)
    leaving = total = _direct_flux(size_m, leds) * leds.watts_per_amp.reshape(-1, 1) * reflectance
    if bounces == 1:
        return patches, total / patches.areas
    onward = geometry(size_m)[1] * reflectance
    if bounces is None:
        total = np.linalg.solve(np.eye(len(onward)) - onward.T, leaving.T).T.astype(float)
    for _ in range(1, bounces or 1):
        leaving = leaving @ onward
        total = total + leaving
    return patches, total / patches.areas


def reflected_gains(
    scenario: Scenario, pose: Pose, normal: ArrayLike, bounces: int | None = 3
) -> Array:
    """The diffuse DC gain from each LED, shape (..., N), over 1 to `bounces` reflections.

    `bounces=None` sums them all. The line of sight is left out: add `channel_gains` for the whole.
    Surfaces are Lambertian. People neither block nor reflect this light, so the room counts as
    empty. Designs never use it: as in the paper, they use the line of sight alone.
    """
    shape, poses, normals = flat_receivers(scenario, pose, normal)
    room, leds = scenario.room, scenario.leds
    bounces = check_bounces(room, bounces, 1)
    first = first_bounce(room, leds)
    later = (exitance(room, leds, bounces)[1] - exitance(room, leds, 1)[1]).clip(0)
    gains = np.empty((len(normals), len(leds)))

    def fill(part: slice) -> None:
        rays, shares = receiver_rays(scenario, poses[part], normals[part])
        hits = first.cells.land(poses.position_m[part, None], rays)[0]
        seen = [np.bincount(row, shares, later.shape[1]) for row in first.patch_of[hits]]
        gains[part] = [shares @ first.exitance.take(row, axis=0) for row in hits] + seen @ later.T

    map_chunks(fill, len(normals), 2**15 // RECEIVER_RAYS)
    return gains.reshape(*shape, len(leds))
