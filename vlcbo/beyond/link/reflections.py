"""Diffuse reflections from the walls, floor and ceiling, by radiosity."""

from functools import lru_cache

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
from vlcbo.runtime.threads import in_parts

MAX_BOUNCES = 10_000  # that are summed one by one
LAMP_RAYS, RECEIVER_RAYS = 46_368, 2_584  # Fibonacci numbers, for which a spiral is most even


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


@lru_cache(maxsize=2)
def _direct_flux(size_m: tuple[float, ...], leds: Leds) -> Array:
    """The share (N, patches) of each LED's flux that lands on each patch. Each row sums to 1."""
    patches = geometry(size_m)[0]
    patterns = leds.photometry or np.ravel(leds.half_angle_deg).tolist()
    flux = np.empty((len(leds), len(patches.areas)))
    for i, (position, axes) in enumerate(zip(leds.positions_m, leds.axes, strict=True)):
        pattern = patterns[i % len(patterns)]
        rays, shares = _lamp_rays(pattern)
        hits = patches.land(position, rays @ axes)[0]
        local = (patches.gauss_points - position) @ axes.T
        local /= np.linalg.norm(local, axis=-1, keepdims=True).clip(1e-12)
        if isinstance(pattern, Photometry):
            intensity = pattern.intensity(local)
        else:
            intensity = lambertian_intensity(local[..., 2], pattern)
        # Counting rays is accurate on a patch that many hit: one that is close to the lamp, or in
        # a narrow beam. On the others the intensity is smooth, and quadrature is accurate.
        flux[i] = np.where(
            np.bincount(hits, minlength=flux.shape[1]) >= 200,
            np.bincount(hits, shares, flux.shape[1]),
            intensity.mean(axis=1) * patches.solid_angles(position),
        )
    return flux / flux.sum(axis=1, keepdims=True)


def reflectances(room: Room, patches: Patches) -> Array:
    """The reflectance of each patch."""
    return np.repeat([room.reflectance[name] for name in SURFACES], patches.counts)


def receiver_rays(scenario: Scenario, poses: Pose, normals: Array) -> tuple[Array, float]:
    """Rays (P, rays, 3) by the cosine law over each PD's view, and the equal area of each."""
    view = np.sin(np.radians(scenario.receiver.fov_deg)) ** 2
    rays = _spiral(np.sqrt(1 - view * _quantiles(RECEIVER_RAYS)))
    facing = np.einsum("pij,pj->pi", poses.rotation, normals)
    share = scenario.receiver.aperture_m2 * view / RECEIVER_RAYS
    return rays @ lamp_axes(facing, np.zeros(len(facing))), share


def check_bounces(room: Room, bounces: int | None, least: int) -> int | None:
    """`bounces`, or None for all if the light that is left after so many is below rounding."""
    if bounces is None:
        if min(room.reflectance.values()) == 1:
            raise InputError(
                "bounces = None has no finite sum when every room.reflectance is 1; lower one"
            )
        return None
    bounces = checks.whole("bounces", bounces, least)
    if bounces > 100 and max(room.reflectance.values()) ** min(bounces, 10**18) < 1e-17:
        return None
    if bounces > MAX_BOUNCES:
        raise InputError(
            f"bounces = {checks.brief(bounces)} is past the limit, {MAX_BOUNCES:,}; None sums all"
        )
    return bounces


@lru_cache(maxsize=8)
def exitance(room: Room, leds: Leds, bounces: int | None) -> tuple[Patches, Array]:
    """The patches, and the reflected flux per m² (N, patches) that each sends out for each LED.

    It does not depend on the receiver, so a room is solved once and kept for every pose.
    """
    size_m = tuple(room.size_m.tolist())
    patches, form_factors = geometry(size_m)
    reflectance = reflectances(room, patches)
    leaving = total = _direct_flux(size_m, leds) * leds.watts_per_amp.reshape(-1, 1) * reflectance
    onward = form_factors * reflectance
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
    patches, sent = exitance(scenario.room, scenario.leds, check_bounces(scenario.room, bounces, 1))

    gains = np.empty((len(normals), len(sent)))

    def fill(part: slice) -> None:
        rays, share = receiver_rays(scenario, poses[part], normals[part])
        hits = patches.land(poses.position_m[part, None], rays)[0]
        seen = np.array([np.bincount(row, minlength=sent.shape[1]) for row in hits], dtype=float)
        gains[part] = share * seen @ sent.T

    in_parts(fill, len(normals), 2**15 // RECEIVER_RAYS)
    return gains.reshape(*shape, len(sent))
