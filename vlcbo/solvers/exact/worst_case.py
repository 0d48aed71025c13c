"""The least signal over a rotation box on the true channel, found exactly rather than sampled.

While the lit LEDs stay the same the signal is linear in the PD's direction, and such a function
has no local minimum inside a region of the sphere, nor along the outside of a field-of-view
circle. So the worst case lies on the patch's boundary arcs, or where two circles cross inside it.
Cut at the circles, these make a finite list of pieces. docs/robust.md has the argument.
"""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers.exact import box
from vlcbo.solvers.exact.sphere import Vec, crossings, dot, mix, row
from vlcbo.solvers.exact.steady import gather

# A piece is a row: a probe direction that tells which LEDs are lit, the arc (-1 for a lone
# point), and the range of sin t on it.
ARC, START, END = 3, 4, 5


@compiled
def new_pieces(leds: int) -> Array:
    """Room for all the pieces that `leds` circles can make."""
    return np.empty((box.MAX_ARCS * (2 * leds + 1) + leds * leds, 6))


@compiled
def _put(pieces: Array, count: int, probe: Vec, arc: int, start: float, end: float) -> int:
    pieces[count, 0], pieces[count, 1], pieces[count, 2] = probe
    pieces[count, ARC], pieces[count, START], pieces[count, END] = arc, start, end
    return count + 1


@compiled
def cut(
    leds: Array, level: float, normal: Vec, bounds: box.Turns, arcs: Array, pieces: Array
) -> int:
    """Fill `arcs` and `pieces` for LEDs that are lit while dᵀm ≥ `level`; count the pieces."""
    count = 0
    cuts = np.empty(2 * len(leds) + 1)
    crossed = np.zeros(len(leds), dtype=np.bool_)
    for k in range(box.trace(normal, bounds, arcs)):
        limit = arcs[k, box.RANGE, 0]
        centre, u, v = (
            box.part(arcs, k, box.CENTRE),
            box.part(arcs, k, box.U),
            box.part(arcs, k, box.V),
        )
        found = 0
        for i in range(len(leds)):
            d = row(leds, i)
            a, b, c = dot(d, u), dot(d, v), level - dot(d, centre)
            swing = a * a + b * b
            if swing <= c * c or abs(c - a) > limit * (abs(a) * limit + abs(b)):
                continue
            root = math.sqrt(swing - c * c)
            for sign in (-1.0, 1.0):  # the two solutions of a cos t + b sin t = c
                sine = (b * c + sign * a * root) / swing
                if a * c - sign * b * root > 0 and abs(sine) < limit:
                    crossed[i] = True
                    j = found
                    while j and cuts[j - 1] > sine:
                        cuts[j] = cuts[j - 1]
                        j -= 1
                    cuts[j] = sine
                    found += 1
        cuts[found] = limit
        start = -limit
        for j in range(found + 1):
            count = _put(pieces, count, box.at(arcs, k, (start + cuts[j]) / 2), k, start, cuts[j])
            start = cuts[j]

    # No rotation of the box turns the normal further than the sum of its three bounds.
    reach = math.asin(bounds[0][1]) + math.asin(bounds[1][1]) + math.asin(bounds[2][1])
    cos_reach = math.cos(min(reach, math.pi)) - 1e-12
    for i in range(len(leds)):
        # A narrow field of view can lie inside the patch without crossing any arc.
        crossed[i] |= level > cos_reach and dot(row(leds, i), normal) >= cos_reach
        for j in range(i):
            if crossed[i] and crossed[j]:
                # Just outside both circles, so that the probe finds both LEDs dark.
                outside = level - 1e-14
                opening, one, two = crossings(row(leds, i), outside, row(leds, j), outside)
                for point in (one, two):
                    near = opening >= 0 and dot(point, normal) >= cos_reach
                    if near and box.contains(normal, bounds, point):
                        count = _put(pieces, count, point, -1, 0.0, 0.0)
    return count


@compiled
def weakest(
    leds: Array, level: float, drive: Array, arcs: Array, pieces: Array
) -> tuple[float, Vec, Vec]:
    """The least signal of `drive` over `pieces`, the direction that gives it, and its probe."""
    least, where, its_probe = math.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for p in range(len(pieces)):
        probe, arc = row(pieces, p), int(pieces[p, ARC])
        pull = (0.0, 0.0, 0.0)
        for i in range(len(leds)):
            d = row(leds, i)
            pull = mix(1.0, pull, drive[i] * leds[i, 3] if dot(d, probe) >= level else 0.0, d)
        if arc < 0:
            signal, sine = dot(pull, probe), 0.0
        else:
            signal, sine = box.lowest(arcs, arc, pull, pieces[p, START], pieces[p, END])
        if signal < least:
            least, its_probe = signal, probe
            where = probe if arc < 0 else box.at(arcs, arc, sine)
    return least, where, its_probe


@compiled
def worst_signal(
    weights: Array, directions: Array, cos_fov: float, normals: Array, jitter: Array
) -> Array:
    """The infimum (P,) of Σᵢ gᵢ over each box. Multiply the beam into `weights` first."""
    signal = np.empty(len(weights))
    leds = np.empty((weights.shape[1], 4))
    ones = np.ones(len(leds))
    arcs, pieces = np.empty(box.ARC_SHAPE), new_pieces(len(leds))
    level = cos_fov + 2e-14
    for p in range(len(weights)):
        lit = leds[: gather(weights[p], directions[p], leds)]
        count = cut(lit, level, row(normals, p), box.bounds_of(jitter[p]), arcs, pieces)
        signal[p] = max(weakest(lit, level, ones, arcs, pieces[:count])[0], 0.0)
    return signal
