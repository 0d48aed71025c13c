"""Multipath: the impulse response of the reflected light, by radiosity with delays.

The delay of the first bounce is computed for each ray. Later bounces go between patch centres, and
are solved once for a room. docs/wideband.md has the method and its limits.
"""

import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from vlcbo import checks
from vlcbo.beyond.link import reflections
from vlcbo.beyond.link.patches import Patches
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.parts import Leds, Room
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.progress import waiting_for
from vlcbo.runtime.threads import map_chunks, without_blas_threads

LIGHT_M_S = 299_792_458.0
MAX_LEDS = 1_000
MAX_TABLE = 50_000  # LEDs × time steps: with 2,400 patches, a gigabyte
MAX_HOPS = 2_000_000  # LEDs × time steps × bounces that matter: about a minute
_SOLVING = "solving the room's reflections, once for all poses; fewer bounces are quicker"


class Taps(NamedTuple):
    """Gains (..., N, T) that arrive at 0, `step_s`, 2 `step_s` and so on."""

    step_s: float
    gains: Array


@lru_cache(maxsize=2)
def _patches(room: Room) -> Patches:
    return Patches(tuple(room.size_m.tolist()))


def highest_frequency_hz(room: Room) -> float:
    """Above this the paths by way of two neighbouring patches can differ by half a wavelength."""
    return LIGHT_M_S / (4 * _patches(room).side_m)


def _split(length_m: Array, step_m: float) -> tuple[np.ndarray, Array]:
    """A delay as whole steps, and the share that comes one step later; that keeps its mean."""
    steps, late = np.divmod(length_m / step_m, 1)
    return steps.astype(np.intp), late


class _Ring:
    """The four surfaces that run along one axis. Light passes between them by a convolution."""

    def __init__(self, patches: Patches, form_factors: Array, axis: int, step_m: float) -> None:
        self.index = patches.ring(axis)  # (along, around)
        normal_to = np.repeat(np.arange(6) // 2, patches.counts)[self.index[0]]
        # Two surfaces that face each other are in two rings, and count in one of them.
        counted = (normal_to[:, None] != normal_to) | (normal_to == (axis + 1) % 3)
        source, target = self.index[0], self.index[:, :, None]
        self._shares = form_factors[source, target] * counted
        apart = np.linalg.norm(patches.centres[source] - patches.centres[target], axis=-1)
        self._steps, self._late = _split(apart, step_m)
        along = np.arange(len(self.index))
        self._cosines = np.cos(np.pi / len(along) * np.outer(np.arange(len(along) + 1), along))
        self._cosines[:, 1:] *= 2

    def spectrum(self, phase: np.ndarray) -> np.ndarray:
        """The transform along the axis, which is even, given the `phase` of each whole step."""
        hops = self._shares * (phase[self._steps] + self._late * np.diff(phase)[self._steps])
        flat = self._cosines @ hops.reshape(len(hops), -1).view(float)
        return flat.view(complex).reshape(-1, *hops.shape[1:])

    def carry(self, spectrum: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> None:
        """Add to `arriving` (patches, N) what it gets of `leaving` within this ring."""
        size = len(self.index)
        waves = np.fft.fft(leaving[self.index], 2 * size, axis=0)
        waves[: size + 1] = spectrum @ waves[: size + 1]
        waves[size + 1 :] = spectrum[size - 1 : 0 : -1] @ waves[size + 1 :]
        arriving[self.index] += np.fft.ifft(waves, axis=0)[:size]


def _solved(room: Room, leds: Leds, bounces: int | None, step_m: float, steps: int) -> Array:
    """Exitance (patches, N, `steps`) of bounces 2 and later; light after `steps` wraps around."""
    patches, form_factors = reflections.geometry(tuple(room.size_m.tolist()))
    reflectance = reflections.reflectances(room, patches)[:, None]
    first = reflections.exitance(room, leds, 1)[1].T * patches.areas[:, None]
    rings = [_Ring(patches, form_factors, axis, step_m) for axis in range(3)]
    whole, late = _split(
        np.linalg.norm(patches.centres[:, None] - leds.positions_m, axis=-1), step_m
    )
    total = np.zeros((*first.shape, steps // 2 + 1), dtype=complex)

    def fill(part: slice) -> None:
        phase = np.exp(-2j * np.pi * part.start / steps * np.arange(steps + 1))
        spectra = [ring.spectrum(phase) for ring in rings]
        leaving, summed = first * (phase[whole] + late * np.diff(phase)[whole]), 0
        for _ in count() if bounces is None else range(1, bounces):
            arriving = np.zeros_like(leaving)
            for ring, spectrum in zip(rings, spectra, strict=True):
                ring.carry(spectrum, leaving, arriving)
            leaving = arriving * reflectance
            summed = summed + leaving
            if (np.abs(leaving).sum(axis=0) <= 1e-7 * first.sum(axis=0)).all():
                break
        total[..., part.start] = summed

    with without_blas_threads():
        map_chunks(fill, total.shape[-1], 1, unit="frequencies")
    # Each block of patches takes the place of its own spectrum, which halves the memory.
    table = total.view(float).reshape(-1)[: first.size * steps].reshape(*first.shape, steps)
    for start in range(0, len(table), 64):
        block = slice(start, start + 64)
        table[block] = np.fft.irfft(total[block], steps).clip(0) / patches.areas[block, None, None]
    return table


@lru_cache(maxsize=1)
def later_exitance(room: Room, leds: Leds, bounces: int | None) -> tuple[float, Array]:
    """The step in metres of path, and the exitance (patches, N, T) of bounces 2 to `bounces`."""
    patches, diagonal_m = _patches(room), float(np.linalg.norm(room.size_m))
    step_m, area_m2 = patches.side_m / 2, patches.areas.sum()
    kept = float(reflections.reflectances(room, patches) @ patches.areas / area_m2)
    needed = math.log(1e-5) / math.log(min(max(kept, 1e-3), 1 - 1e-12))  # bounces that matter
    longest_m = (bounces or math.inf) * (diagonal_m + 2 * step_m)
    path_m = 2 * diagonal_m + needed * 4 * room.size_m.prod() / area_m2  # times the mean free path
    while True:
        steps = 2 * math.ceil(min(path_m, longest_m) / step_m / 2)
        size = len(leds) * steps
        if size > MAX_TABLE or max(size, 4 * steps) * min(bounces or needed, needed) > MAX_HOPS:
            raise InputError(
                f"bounces = {bounces} in this room takes {steps:,} time steps for each of "
                f"{len(leds):,} LEDs, which is too much; the limits are {MAX_TABLE:,} LEDs × steps "
                f"and {MAX_HOPS:,} LEDs × steps × bounces, so ask for fewer bounces"
            )
        checks.check_memory("the patches' response in time", size, len(patches.areas))
        with waiting_for(_SOLVING):
            table = _solved(room, leds, bounces, step_m, steps)
        if path_m >= longest_m or table[..., -steps // 10 :].sum() <= 1e-4 * table.sum():
            return step_m, table
        path_m *= 2


def prepare(scenario: Scenario, bounces: int | None) -> None:
    """Solve the room before the threads need it, or refuse one that would take too long."""
    if len(scenario.leds) > MAX_LEDS:
        raise InputError(
            f"the scenario has {len(scenario.leds):,} LEDs, and timed reflections take at most "
            f"{MAX_LEDS:,}; bounces=0 takes any number"
        )
    if bounces != 1:
        later_exitance(scenario.room, scenario.leds, bounces)
    reflections.first_bounce(scenario.room, scenario.leds)


def crossing_s(room: Room) -> float:
    """The time that light takes along the room's diagonal."""
    return float(np.linalg.norm(room.size_m)) / LIGHT_M_S


def span_s(scenario: Scenario, bounces: int | None) -> float:
    """The time by which all the light of `bounces` has arrived."""
    if bounces is not None and bounces <= 1:
        return (1 + bounces) * crossing_s(scenario.room)
    step_m, table = later_exitance(scenario.room, scenario.leds, bounces)
    return crossing_s(scenario.room) + step_m * table.shape[-1] / LIGHT_M_S


def _first_bounce(scenario: Scenario, position_m: Array, landing_m: Array, light: Array) -> Taps:
    """`light` (P, rays, N) is the gain by way of each ray's landing point."""
    room, leds = scenario.room, scenario.leds
    step_m = min(_patches(room).side_m / 4, 0.06)
    steps = int(2 * np.linalg.norm(room.size_m) / step_m) + 2
    back = np.linalg.norm(landing_m - position_m[:, None], axis=-1)
    x, y, z = np.ascontiguousarray(np.moveaxis(landing_m, -1, 0))
    gains, starts = np.empty((len(back), len(leds), steps)), steps * np.arange(len(back))[:, None]
    for i, led in enumerate(leds.positions_m):
        path = back + np.sqrt((x - led[0]) ** 2 + (y - led[1]) ** 2 + (z - led[2]) ** 2)
        bins = starts + (path / step_m + 0.5).astype(np.intp)
        summed = np.bincount(bins.ravel(), light[..., i].ravel(), gains[:, i].size)
        gains[:, i] = summed.reshape(-1, steps)
    return Taps(step_m / LIGHT_M_S, gains)


def _later_bounces(
    scenario: Scenario, position_m: Array, hits: np.ndarray, shares: Array, bounces: int | None
) -> Taps:
    from scipy.sparse import csr_array

    step_m, table = later_exitance(scenario.room, scenario.leds, bounces)
    centres, (patches, leds, steps) = _patches(scenario.room).centres, table.shape
    delays = int(np.linalg.norm(scenario.room.size_m) / step_m) + 2
    gains = np.zeros((len(hits), leds, steps + delays))
    for p, rays in enumerate(hits):
        weight = np.bincount(rays, shares)
        weight = weight[seen := np.flatnonzero(weight)]
        whole, late = _split(np.linalg.norm(centres[seen] - position_m[p], axis=1), step_m)
        entries = np.append(weight * (1 - late), weight * late)
        by_delay = csr_array(
            (entries, (np.append(whole, whole + 1), np.tile(seen, 2))), (delays, patches)
        )
        gathered = (by_delay @ table.reshape(patches, -1)).reshape(delays, leds, steps)
        for delay in range(whole.min(), whole.max() + 2):
            gains[p, :, delay : delay + steps] += gathered[delay]
    return Taps(step_m / LIGHT_M_S, gains)


def reflected_taps(
    scenario: Scenario, poses: Pose, normals: Array, bounces: int | None
) -> list[Taps]:
    """The reflected light at a few flat poses, in parts that add up to `reflected_gains`."""
    if bounces == 0:
        return []
    first = reflections.first_bounce(scenario.room, scenario.leds)
    rays, shares = reflections.receiver_rays(scenario, poses, normals)
    hits, landing_m = first.cells.land(poses.position_m[:, None], rays)
    light = first.exitance.take(hits, axis=0) * shares[:, None]
    parts = [_first_bounce(scenario, poses.position_m, landing_m, light)]
    if bounces != 1:
        hits = first.patch_of[hits]
        parts.append(_later_bounces(scenario, poses.position_m, hits, shares, bounces))
    return parts
