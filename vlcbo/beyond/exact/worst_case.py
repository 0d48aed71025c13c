"""The least signal over a rotation box on the true channel, found exactly rather than sampled.

While the lit LEDs stay the same the signal is linear in the PD's direction, and such a function
has no local minimum inside a region of the sphere, nor along the outside of a field-of-view
circle. So the worst case lies on the patch's boundary arcs, or where two circles cross inside it.
Cut at the circles, these make a finite list of pieces. docs/robust.md has the argument.
"""

import math

import numpy as np

from vlcbo.beyond.exact.cells import gather
from vlcbo.checks import Array
from vlcbo.runtime.compiled import check_deadline, compiled, kernel
from vlcbo.solvers import box
from vlcbo.solvers.sphere import Vec, X, Y, Z, crossings, dot, mix, row

# A piece is a column: a probe direction that tells which LEDs are lit, the arc, and the range of
# sin t on it. An isolated point has one of the marks below in place of an arc. Testing whether it
# lies in the patch is slow, so the test is made only if the point would give the least signal.
ARC, START, END, _SUM = 3, 4, 5, 6
INSIDE, UNTESTED, OUTSIDE = -1.0, -2.0, -3.0


@compiled
def new_pieces(leds: int) -> Array:
    """An array for all the pieces that `leds` circles can make."""
    return np.empty((9, box.MAX_ARCS * (2 * leds + 1) + leds * leds))


@compiled
def probe_of(pieces: Array, p: int) -> Vec:
    return pieces[0, p], pieces[1, p], pieces[2, p]


@compiled
def _put(pieces: Array, count: int, probe: Vec, arc: float, start: float, end: float) -> int:
    pieces[0, count], pieces[1, count], pieces[2, count] = probe
    pieces[ARC, count], pieces[START, count], pieces[END, count] = arc, start, end
    return count + 1


@compiled
def _sort(leds: Array, level: float, normal: Vec, reach: float, near: Array) -> tuple[int, int]:
    """Copy to `near` the LEDs that are lit within `reach` of `normal`, those always lit first.

    Returns how many are always lit, and how many there are.
    """
    view = math.acos(max(level, -1.0))
    inside = math.cos(view - reach) + 1e-12 if view > reach else 2.0
    outside = math.cos(min(view + reach, math.pi)) - 1e-12
    count = always = 0
    for edge in range(2):
        always = count
        for i in range(len(leds)):
            cosine = dot(row(leds, i), normal)
            if cosine >= outside and (cosine < inside) == (edge == 1):
                for j in range(leds.shape[1]):
                    near[count, j] = leds[i, j]
                count += 1
    return always, count


@compiled
def _cut_arcs(
    edges: Array, level: float, arcs: Array, arc_count: int, pieces: Array, crossed: np.ndarray
) -> int:
    count = 0
    cuts = np.empty(2 * len(edges) + 1)
    for k in range(arc_count):
        limit = arcs[k, box.RANGE, 0]
        centre = box.part(arcs, k, box.CENTRE)
        u, v = box.part(arcs, k, box.U), box.part(arcs, k, box.V)
        found = 0
        for i in range(len(edges)):
            d = row(edges, i)
            a, b, c = dot(d, u), dot(d, v), level - dot(d, centre)
            squared = a * a + b * b
            if squared <= c * c or abs(c - a) > limit * (abs(a) * limit + abs(b)):
                continue
            root = math.sqrt(squared - c * c)
            for sign in (-1.0, 1.0):  # the two solutions of a cos t + b sin t = c
                sine = (b * c + sign * a * root) / squared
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
            probe = box.at(arcs, k, (start + cuts[j]) / 2)
            count = _put(pieces, count, probe, float(k), start, cuts[j])
            start = cuts[j]
    return count


@compiled
def _within_sides(
    normal: Vec, arcs: Array, arc_count: int, pieces: Array, first: int, count: int
) -> int:
    """Keep those pieces from `first` on that lie between the patch's three pairs of sides.

    The patch must lie within a quarter turn of `normal`, so that its extremes are on its arcs.
    """
    for axis in (X, Y, Z):  # a turn about each sweeps along one pair
        for sign in (-1.0, 1.0):
            outward = mix(sign * dot(axis, normal), normal, -sign, axis)
            least = box.least_on_arcs(arcs, arc_count, outward)
            kept = first
            for p in range(first, count):
                if dot(outward, probe_of(pieces, p)) >= least - 1e-9:
                    kept = _put(pieces, kept, probe_of(pieces, p), UNTESTED, 0.0, 0.0)
            count = kept
    return count


@compiled
def cut(
    leds: Array,
    level: float,
    normal: Vec,
    bounds: box.Turns,
    arcs: Array,
    pieces: Array,
    near: Array,
) -> tuple[int, int, int]:
    """Fill `arcs`, `pieces` and `near`, for LEDs that are lit while dᵀm ≥ `level`.

    Returns the number of pieces, of LEDs lit on the whole patch, and of those lit on any of it.
    """
    arc_count = box.trace(normal, bounds, arcs)
    reach = box.reach(normal, bounds, arcs, arc_count)
    cos_reach = math.cos(reach) - 1e-12
    always, size = _sort(leds, level, normal, reach, near)
    edges = near[always:size]
    crossed = np.zeros(len(edges), dtype=np.bool_)
    count = first_point = _cut_arcs(edges, level, arcs, arc_count, pieces, crossed)
    outside = level - 1e-14  # just outside both circles, so that the probe finds both LEDs dark
    for i in range(len(edges)):
        check_deadline()
        # A narrow field of view can lie inside the patch without crossing any arc.
        crossed[i] |= level > cos_reach and dot(row(edges, i), normal) >= cos_reach
        for j in range(i):
            if crossed[i] and crossed[j]:
                opening, one, two = crossings(row(edges, i), outside, row(edges, j), outside)
                for point in (one, two):
                    if opening >= 0 and dot(point, normal) >= cos_reach:
                        count = _put(pieces, count, point, UNTESTED, 0.0, 0.0)
    if count > first_point + 4 and reach < 1.5:
        count = _within_sides(normal, arcs, arc_count, pieces, first_point, count)
    return count, always, size


@compiled
def _sums(near: Array, always: int, level: float, drive: Array, pieces: Array, count: int) -> None:
    """For each piece, the vector whose product with the PD's direction is the signal."""
    shared = (0.0, 0.0, 0.0)
    for i in range(always):
        shared = mix(1.0, shared, drive[i] * near[i, 3], row(near, i))
    x, y, z = pieces[0], pieces[1], pieces[2]
    sum_x, sum_y, sum_z = pieces[_SUM], pieces[_SUM + 1], pieces[_SUM + 2]
    for p in range(count):
        sum_x[p], sum_y[p], sum_z[p] = shared
    for i in range(always, len(near)):
        check_deadline()
        (a, b, c), strength = row(near, i), drive[i] * near[i, 3]
        for p in range(count):  # innermost, and along rows, so that it can use SIMD
            lit = strength if a * x[p] + b * y[p] + c * z[p] >= level else 0.0
            sum_x[p] += lit * a
            sum_y[p] += lit * b
            sum_z[p] += lit * c


@compiled
def weakest(
    near: Array,
    always: int,
    level: float,
    normal: Vec,
    bounds: box.Turns,
    drive: Array,
    arcs: Array,
    pieces: Array,
    count: int,
) -> tuple[float, int, float]:
    """The least signal of `drive` over `count` pieces, the piece that gives it, and sin t there."""
    _sums(near, always, level, drive, pieces, count)
    least, piece, where = math.inf, 0, 0.0
    for p in range(count):
        vector, arc = (pieces[_SUM, p], pieces[_SUM + 1, p], pieces[_SUM + 2, p]), pieces[ARC, p]
        if arc < 0:
            signal, sine = dot(vector, probe_of(pieces, p)), 0.0
        else:
            signal, sine = box.lowest(arcs, int(arc), vector, pieces[START, p], pieces[END, p])
        if signal < least and arc == UNTESTED:
            inside = box.contains(normal, bounds, probe_of(pieces, p))
            arc = pieces[ARC, p] = INSIDE if inside else OUTSIDE
        if signal < least and arc != OUTSIDE:
            least, piece, where = signal, p, sine
    return least, piece, where


@kernel(compile_s=4, entries=2**10)
def worst_signal(
    weights: Array, directions: Array, cos_fov: float, normals: Array, jitter: Array
) -> Array:
    """The infimum (P,) of Σᵢ gᵢ over each box. Multiply the beam into `weights` first."""
    signal = np.empty(len(weights))
    leds, near = np.empty((weights.shape[1], 5)), np.empty((weights.shape[1], 5))
    ones = np.ones(len(leds))
    arcs, pieces = np.empty(box.ARC_SHAPE), new_pieces(len(leds))
    level = cos_fov + 2e-14
    for p in range(len(weights)):
        lit, bounds = leds[: gather(weights[p], directions[p], leds)], box.bounds_of(jitter[p])
        normal = row(normals, p)
        count, always, size = cut(lit, level, normal, bounds, arcs, pieces, near)
        least = weakest(near[:size], always, level, normal, bounds, ones, arcs, pieces, count)[0]
        signal[p] = max(least, 0.0)
    return signal
