"""The paths from each LED to a receiver, with their delays. The wideband results share them."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlcbo.beyond.link import multipath
from vlcbo.beyond.link.multipath import LIGHT_M_S, Taps
from vlcbo.beyond.link.reflections import check_bounces
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import chunks, gains_toward, link_geometry
from vlcbo.model.parts import Leds
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks, without_blas_threads

Complex = NDArray[np.complex128]


class Paths(NamedTuple):
    """All the light that reaches P receivers."""

    gains: Array  # (P, N), of the lines of sight
    delays_s: Array  # (P, N)
    reflected: list[Taps]

    def of(self, rows: np.ndarray) -> "Paths":
        taps = [Taps(step_s, gains[rows]) for step_s, gains in self.reflected]
        return Paths(self.gains[rows], self.delays_s[rows], taps)

    def diffuse(self, frequencies_hz: Array) -> Complex:
        """The response (P, N, F) of the reflected light alone."""
        response = np.zeros((*self.gains.shape, len(frequencies_hz)), dtype=complex)
        for step_s, gains in self.reflected:
            times_s = step_s * np.arange(gains.shape[-1])
            for part in chunks(len(frequencies_hz), len(times_s), 2**20):
                waves = np.exp(-2j * np.pi * np.outer(times_s, frequencies_hz[part]))
                response[..., part] += (gains @ waves.view(float)).view(complex)
        return response

    def response(self, frequencies_hz: Array) -> Complex:
        """The response (P, N, F) of all the light."""
        direct = np.exp(-2j * np.pi * self.delays_s[..., None] * frequencies_hz)
        return self.gains[..., None] * direct + self.diffuse(frequencies_hz)

    def arrivals(self) -> tuple[Array, Array]:
        """The times and the gains (P, N, K) of all paths. The line of sight is the first."""
        times, gains = [self.delays_s[..., None]], [self.gains[..., None]]
        for step_s, taps in self.reflected:
            times.append(np.broadcast_to(step_s * np.arange(taps.shape[-1]), taps.shape))
            gains.append(taps)
        return np.concatenate(times, axis=-1), np.concatenate(gains, axis=-1)


def low_pass(leds: Leds, frequencies_hz: Array) -> Complex | float:
    """The LEDs' own response (N or 1, F), from `leds.bandwidth_hz`."""
    if leds.bandwidth_hz is None:
        return 1.0
    return 1 / (1 + 1j * frequencies_hz / np.reshape(leds.bandwidth_hz, (-1, 1)))


def prepared(
    scenario: Scenario, bounces: int | None, name: str = "", top_hz: float = 0
) -> int | None:
    """Check `bounces` and the highest frequency, which is called `name`, and solve the room."""
    bounces = check_bounces(scenario.room, bounces, 0)
    if bounces != 0:
        if top_hz > (limit_hz := multipath.highest_frequency_hz(scenario.room)):
            raise InputError(
                f"{name} reaches {top_hz / 1e6:g} MHz, and this room's patches support reflections "
                f"up to {math.floor(limit_hz / 1e5) / 10:g} MHz; stay below that, or set bounces=0"
            )
        multipath.prepare(scenario, bounces)
    return bounces


def for_each_part(
    scenario: Scenario,
    poses: Pose,
    normals: Array,
    bounces: int | None,
    points: int,
    use: Callable[[slice, Paths], None],
) -> None:
    """Call `use` with the paths of a few poses at a time. Each needs `points` values per LED."""

    def work(part: slice) -> None:
        links, cos_fov = link_geometry(scenario, poses[part]), scenario.receiver.cos_fov
        gains = gains_toward(links.weights, links.directions, normals[part], cos_fov)
        rays = scenario.leds.positions_m - poses.position_m[part, None]
        reflected = multipath.reflected_taps(scenario, poses[part], normals[part], bounces)
        use(part, Paths(gains, np.linalg.norm(rays, axis=-1) / LIGHT_M_S, reflected))

    step = 2**18 // (len(scenario.leds) * max(points, 8 if bounces == 0 else 500))
    with without_blas_threads() if len(normals) > max(step, 1) else nullcontext():
        map_chunks(work, len(normals), step)
