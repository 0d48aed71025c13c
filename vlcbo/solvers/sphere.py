"""Geometry on the unit sphere for compiled loops. Vectors are tuples, which need no allocation."""

import math

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled

Vec = tuple[float, float, float]
Turn = tuple[float, float]  # the cosine and sine of an angle

X, Y, Z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@compiled
def row(array: Array, i: int) -> Vec:
    """The first three entries of row `i`."""
    return array[i, 0], array[i, 1], array[i, 2]


@compiled
def square(x: float) -> float:
    return x * x


@compiled
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Vec, b: Vec) -> Vec:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def scaled(s: float, a: Vec) -> Vec:
    return s * a[0], s * a[1], s * a[2]


@compiled
def mix(s: float, a: Vec, t: float, b: Vec) -> Vec:
    """s·a + t·b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@compiled
def rotated(a: Vec, axis: Vec, turn: Turn) -> Vec:
    """`a` turned about a unit `axis` (Rodrigues' formula)."""
    swung = mix(turn[0], a, turn[1], cross(axis, a))
    return mix(1.0, swung, (1 - turn[0]) * dot(axis, a), axis)


@compiled
def into_cone(a: Vec, tilt: Turn) -> Vec:
    """The unit vector within `tilt` of Z that is nearest to the direction of `a`."""
    across = math.sqrt(a[0] * a[0] + a[1] * a[1])
    if across == 0:
        return Z
    if across * tilt[0] <= a[2] * tilt[1]:
        return scaled(1 / math.sqrt(dot(a, a)), a)
    return a[0] * tilt[1] / across, a[1] * tilt[1] / across, tilt[0]


@compiled
def crossings(a: Vec, level_a: float, b: Vec, level_b: float) -> tuple[float, Vec, Vec]:
    """Where the circles a·n = `level_a` and b·n = `level_b` meet.

    The first result is the square of half the distance between the two points. It is negative
    if the circles miss each other; both points then lie in the direction where they come closest.
    """
    # Working with b's part across a keeps the accuracy when the axes nearly agree.
    cosine = dot(a, b)
    across = mix(1.0, b, -cosine, a)
    sine_squared = dot(across, across)
    if sine_squared < 1e-28:
        return -1.0, a, a
    along = (level_b - cosine * level_a) / sine_squared
    middle = mix(level_a, a, along, across)
    opening = 1 - level_a * level_a - along * along * sine_squared
    side = math.sqrt(max(opening, 0.0) / sine_squared)
    normal = cross(a, across)
    return opening, mix(1.0, middle, side, normal), mix(1.0, middle, -side, normal)
