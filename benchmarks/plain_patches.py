"""Our own stand-in for owcsimpy: the method that it implements, in plain NumPy.

That is Schulze's (IEEE Trans. Commun., 2016): at each frequency, one dense matrix holds the gain
and the delay from every patch to every other. It takes one LED of order 1 that faces down, a PD
that faces up, and three bounces.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import vlcbo
from vlcbo.beyond.link.patches import SURFACES
from vlcbo.checks import Array

LIGHT_M_S = 299_792_458
UP = np.array([[0.0, 0, 1]])


class Elements(NamedTuple):
    """Small plane elements: LEDs, patches or PDs."""

    positions_m: Array  # (count, 3)
    normals: Array  # (count, 3)
    areas_m2: Array | float = 1.0  # (count, 1); for a patch, times its reflectance


class Stage(NamedTuple):
    """The hop (targets, sources) between two sets of elements."""

    gains: Array
    delays_s: Array


def _stage(sources: Elements, targets: Elements, cos_fov: float = 0.0) -> Stage:
    """The point-to-point hop from Lambertian sources."""
    # One matrix for each coordinate of the rays.
    rays = [targets.positions_m[:, None, k] - sources.positions_m[:, k] for k in range(3)]
    length_m = np.sqrt(sum(ray**2 for ray in rays)).clip(1e-9)  # a patch to itself has length 0
    cos_leaving = sum(rays[k] * sources.normals[:, k] for k in range(3)).clip(0) / length_m
    cos_arriving = -sum(rays[k] * targets.normals[:, None, k] for k in range(3)) / length_m
    cos_arriving[cos_arriving <= cos_fov] = 0
    per_m2 = cos_leaving * cos_arriving / (np.pi * length_m**2)
    return Stage(targets.areas_m2 * per_m2, length_m / LIGHT_M_S)


def _patches(scenario: vlcbo.Scenario, side_m: float) -> Elements:
    """The room's surfaces, in patches of about `side_m`."""
    size_m = scenario.room.size_m
    cuts = np.round(size_m / side_m)
    positions_m = []
    normals = []
    areas_m2 = []
    for name, (axis, side) in zip(SURFACES, np.ndindex(3, 2), strict=True):
        is_far_side = side == 1
        lines = [(np.arange(cuts[k]) + 0.5) * size_m[k] / cuts[k] for k in range(3)]
        lines[axis] = [size_m[axis] if is_far_side else 0]
        centres = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
        inward = -np.eye(3)[axis] if is_far_side else np.eye(3)[axis]
        area_m2 = np.delete(size_m / cuts, axis).prod()

        positions_m.append(centres)
        normals.append(np.tile(inward, (len(centres), 1)))
        areas_m2.append(np.full((len(centres), 1), scenario.room.reflectance[name] * area_m2))
    return Elements(np.vstack(positions_m), np.vstack(normals), np.vstack(areas_m2))


def _three_bounces(from_led: np.ndarray, between: np.ndarray, to_pd: np.ndarray) -> complex:
    """The response at one frequency, from the three stages' matrices at it."""
    return (to_pd @ (from_led + between @ (from_led + between @ from_led))).item()


class Room:
    """The three stages of a link: LED to patches, patches to patches, and patches to PD."""

    def __init__(self, scenario: vlcbo.Scenario, position_m: Array, side_m: float) -> None:
        led = Elements(scenario.leds.positions_m, -UP)
        patches = _patches(scenario, side_m)
        photodiode = Elements(position_m[None], UP, 1e-4 * scenario.receiver.area_cm2)
        self.patch_count = len(patches.positions_m)
        self.stages = [
            _stage(led, patches),
            _stage(patches, patches),
            _stage(patches, photodiode, scenario.receiver.cos_fov),
        ]

    def responses(self, step_hz: float, *, stepped: bool) -> Iterator[complex]:
        """The reflected response at 0, `step_hz`, 2 `step_hz` and so on.

        `stepped` gets each matrix from the last by a product, which only even steps allow.
        """
        matrices = [stage.gains.astype(complex) for stage in self.stages]
        if stepped:
            turns = [np.exp(-2j * np.pi * step_hz * stage.delays_s) for stage in self.stages]
        for frequency_hz in itertools.count(step_hz, step_hz):
            yield _three_bounces(*matrices)
            for k, stage in enumerate(self.stages):
                if stepped:
                    matrices[k] *= turns[k]
                else:
                    matrices[k] = stage.gains * np.exp(-2j * np.pi * frequency_hz * stage.delays_s)
