"""Where a normal can point while the hand shakes: the patch {R_Δ n} of eq. (32), exactly.

The box of yaw, pitch and roll errors has three dimensions, and its image on the sphere has two.
The image's boundary lies on circular arcs: the images of the box's twelve edges, and of the lines
on its six faces along which the map folds over. docs/robust.md has the argument.
"""

import math

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers.sphere import (
    Turn,
    Vec,
    X,
    Y,
    Z,
    cross,
    crossings,
    dot,
    mix,
    rotated,
    scaled,
)

Turns = tuple[Turn, Turn, Turn]  # yaw, pitch and roll: one rotation, or the bounds of the box

MAX_ARCS = 18
# An arc is centre + cos t·U + sin t·V for |sin t| ≤ LIMIT. It is a block of six rows: these three
# vectors, the cosines and sines of its rotation at t = 0, and then LIMIT and the angle that moves.
ARC_SHAPE = (MAX_ARCS, 6, 3)
CENTRE, U, V, COSINES, SINES, RANGE = range(6)
STILL = (1.0, 0.0)


@compiled
def bounds_of(jitter: Array) -> Turns:
    """The box whose half-widths in radians are `jitter`."""
    return (
        (math.cos(jitter[0]), math.sin(jitter[0])),
        (math.cos(jitter[1]), math.sin(jitter[1])),
        (math.cos(jitter[2]), math.sin(jitter[2])),
    )


@compiled
def _signed(turn: Turn, sign: float) -> Turn:
    return turn[0], sign * turn[1]


@compiled
def part(arcs: Array, k: int, which: int) -> Vec:
    """One row of arc `k`."""
    return arcs[k, which, 0], arcs[k, which, 1], arcs[k, which, 2]


@compiled
def _put(arcs: Array, k: int, normal: Vec, turns: Turns, moving: int, box: Turns) -> int:
    """Write the arc on which angle `moving` sweeps its range and the others rest at `turns`."""
    yaw, pitch, roll = turns
    start = rotated(rotated(rotated(normal, Y, roll), X, pitch), Z, yaw)
    axis = (Z, (yaw[0], yaw[1], 0.0), rotated((0.0, pitch[0], pitch[1]), Z, yaw))[moving]
    centre = scaled(dot(axis, start), axis)
    u, v = mix(1.0, start, -1.0, centre), cross(axis, start)
    for j in range(3):
        arcs[k, CENTRE, j], arcs[k, U, j], arcs[k, V, j] = centre[j], u[j], v[j]
        arcs[k, COSINES, j], arcs[k, SINES, j] = turns[j]
    arcs[k, RANGE, 0], arcs[k, RANGE, 1] = box[moving][1], moving
    return k + 1


@compiled
def _fold(outer: Vec, inner: Vec, start: Vec, bound: Turn) -> tuple[bool, Turn]:
    """The turn about `inner` that brings `start` into the plane of the axes, if within `bound`."""
    sine = dot(outer, cross(inner, start))
    cosine = dot(outer, start) - dot(outer, inner) * dot(inner, start)
    length = math.copysign(math.sqrt(sine * sine + cosine * cosine), cosine)
    if abs(sine) >= bound[1] * abs(length):
        return False, STILL
    return True, (cosine / length, sine / length)


@compiled
def trace(normal: Vec, box: Turns, arcs: Array) -> int:
    """Fill `arcs` with arcs of the patch that include its whole boundary; return their number."""
    count = 0
    for sign in (-1.0, 1.0):
        yaw, pitch, roll = _signed(box[0], sign), _signed(box[1], sign), _signed(box[2], sign)
        for other in (-1.0, 1.0):
            count = _put(arcs, count, normal, (STILL, pitch, _signed(roll, other)), 0, box)
            count = _put(arcs, count, normal, (yaw, STILL, _signed(roll, other)), 1, box)
            count = _put(arcs, count, normal, (yaw, _signed(pitch, other), STILL), 2, box)
        folds, turn = _fold(X, Y, normal, box[2])
        if folds:
            count = _put(arcs, count, normal, (yaw, STILL, turn), 1, box)
        folds, turn = _fold((0.0, pitch[1], pitch[0]), Y, normal, box[2])
        if folds:
            count = _put(arcs, count, normal, (STILL, pitch, turn), 0, box)
        folds, turn = _fold(Z, X, rotated(normal, Y, roll), box[1])
        if folds:
            count = _put(arcs, count, normal, (STILL, turn, roll), 0, box)
    return count


@compiled
def at(arcs: Array, k: int, sine: float) -> Vec:
    """The point of arc `k` where sin t = `sine`."""
    swing = mix(math.sqrt(1 - sine * sine), part(arcs, k, U), sine, part(arcs, k, V))
    return mix(1.0, part(arcs, k, CENTRE), 1.0, swing)


@compiled
def lowest(arcs: Array, k: int, a: Vec, start: float, end: float) -> tuple[float, float]:
    """The least aᵀm on arc `k` for `start` ≤ sin t ≤ `end`, and the sin t that attains it."""
    base, u, v = dot(a, part(arcs, k, CENTRE)), dot(a, part(arcs, k, U)), dot(a, part(arcs, k, V))
    if u < 0:
        swing = math.sqrt(u * u + v * v)
        if start * swing < -v < end * swing:
            return base - swing, -v / swing
    at_start = u * math.sqrt(1 - start * start) + v * start
    at_end = u * math.sqrt(1 - end * end) + v * end
    return (base + at_start, start) if at_start <= at_end else (base + at_end, end)


@compiled
def least_on_arcs(arcs: Array, count: int, a: Vec) -> float:
    """The least aᵀm on the first `count` arcs."""
    least = math.inf
    for k in range(count):
        least = min(least, lowest(arcs, k, a, -arcs[k, RANGE, 0], arcs[k, RANGE, 0])[0])
    return least


@compiled
def reach(normal: Vec, box: Turns, arcs: Array, count: int) -> float:
    """An angle beyond which no rotation of the box turns `normal`, given its `count` arcs."""
    loose = math.asin(box[0][1]) + math.asin(box[1][1]) + math.asin(box[2][1])
    if loose >= math.pi:  # the patch may hold the opposite point, which is on no arc
        return math.pi
    return min(loose, math.acos(max(least_on_arcs(arcs, count, normal) - 1e-12, -1.0)))


@compiled
def unrotated(arcs: Array, k: int, sine: float, a: Vec) -> Vec:
    """R_Δᵀa for the rotation at the point of arc `k` where sin t = `sine`."""
    for j in range(3):
        turn = arcs[k, COSINES, j], -arcs[k, SINES, j]
        if j == arcs[k, RANGE, 1]:
            turn = math.sqrt(1 - sine * sine), -sine
        a = rotated(a, (Z, X, Y)[j], turn)
    return a


@compiled
def _within(axis: Vec, a: Vec, b: Vec, bound: Turn) -> bool:
    """Whether the turn about `axis` from `a` to `b` is at most `bound`. Doubt counts as yes."""
    chord = mix(1.0, a, -1.0, b)
    arm = cross(axis, a)
    longest = math.sqrt(2 * dot(arm, arm) / (1 + bound[0])) * bound[1]
    return math.sqrt(dot(chord, chord)) <= longest + 1e-10


@compiled
def _joins(start: Vec, inner: Vec, first: Turn, outer: Vec, second: Turn, end: Vec) -> bool:
    """Whether a bounded turn about `inner` and then one about `outer` take `start` to `end`."""
    opening, one, two = crossings(inner, dot(inner, start), outer, dot(outer, end))
    if opening < -1e-14:
        return False
    return (_within(inner, start, one, first) and _within(outer, one, end, second)) or (
        _within(inner, start, two, first) and _within(outer, two, end, second)
    )


@compiled
def contains(normal: Vec, box: Turns, point: Vec) -> bool:
    """Whether some rotation of the box takes `normal` to `point`.

    The rotations that do so form a loop that cannot lie within the box, so if one is in the box
    then one is on a face of it, where only two angles are free.
    """
    for sign in (-1.0, 1.0):
        yaw, pitch, roll = _signed(box[0], sign), _signed(box[1], sign), _signed(box[2], sign)
        pitched_y = (0.0, pitch[0], pitch[1])
        if (
            _joins(normal, Y, box[2], X, box[1], rotated(point, Z, yaw))
            or _joins(rotated(normal, X, pitch), pitched_y, box[2], Z, box[0], point)
            or _joins(rotated(normal, Y, roll), X, box[1], Z, box[0], point)
        ):
            return True
    return False
