"""The global optimum of problem (22), with a proof: branch and bound over the cone of normals.

The least cost falls as any gain grows, and is quasi-concave in the normal while the lit LEDs stay
the same. So on a cell it is at least its least value at the cell's `corners`, if every LED that
may be in view there counts as lit. docs/exact.md has the argument.
"""

import math

import numpy as np

from vlcbo.beyond.exact import cells
from vlcbo.beyond.exact.cells import FLOAT32_MARGIN, gather, onto_circle
from vlcbo.checks import Array
from vlcbo.request import MAX_CELLS
from vlcbo.runtime.compiled import check_deadline, compiled, kernel
from vlcbo.solvers.beamforming import nominal_drive, water_level
from vlcbo.solvers.problem import Problem, Solution
from vlcbo.solvers.sphere import Turn, Vec, Z, crossings, dot, into_cone, mix, row, square

ANY_FEASIBLE = 1e30  # a gap so wide that the search ends at the first feasible normal
_OPEN_CELLS = 2**17
_OPEN_EDGES = 2**23
_ROUNDING = 1e-12  # the bound is lowered by this fraction, to cover floating-point error

# Until an LED saturates the cost is 1/Σgᵢ², and the LEDs that are in view on a whole cell add up
# to one quadratic form of the normal. A cell keeps that form, and lists only the LEDs whose
# field-of-view edge may cross it. So a small cell takes little time, even with many LEDs.
Form = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz
_FORM = cells.CELL_FLOATS
_BOUND, _FIRST, _COUNT = _FORM + 6, _FORM + 7, _FORM + 8
Corners = tuple[Vec, Vec, Vec, Vec]
Best = tuple[float, Vec]  # a cost and its normal


@compiled
def _form_of(table: Array, c: int) -> Form:
    xx, yy, zz = table[c, _FORM], table[c, _FORM + 1], table[c, _FORM + 2]
    return xx, yy, zz, table[c, _FORM + 3], table[c, _FORM + 4], table[c, _FORM + 5]


@compiled
def _energy(form: Form, edges: np.ndarray, n: Vec, leds: Array, level: float) -> float:
    """Σgᵢ² at `n`, over the LEDs of `form` and those of `edges` whose cosine reaches `level`."""
    x, y, z = n
    mixed = form[3] * x * y + form[4] * x * z + form[5] * y * z
    energy = form[0] * x * x + form[1] * y * y + form[2] * z * z + 2 * mixed
    for j in range(len(edges)):
        cosine = dot(row(leds, edges[j]), n)
        energy += square(leds[edges[j], 3] * cosine) if cosine >= level else 0.0
    return max(energy, 0.0)


@compiled
def _with_led(form: Form, leds: Array, i: int) -> Form:
    x, y, z = leds[i, 0] * leds[i, 3], leds[i, 1] * leds[i, 3], leds[i, 2] * leds[i, 3]
    xx, yy, zz, xy, xz, yz = form
    return xx + x * x, yy + y * y, zz + z * z, xy + x * y, xz + x * z, yz + y * z


@compiled
def _cost_at(leds: Array, cos_fov: float, normal: Vec, gains: Array) -> tuple[float, float]:
    """`water_level` at `normal`. Each row of `leds` is a direction and a weight."""
    for i in range(len(leds)):
        cosine = dot(row(leds, i), normal)
        gains[i] = leds[i, 3] * cosine if cosine >= cos_fov else 0.0
    return water_level(gains)


@compiled
def _improved(best: Best, normal: Vec, leds: Array, cos_fov: float, gains: Array) -> Best:
    cost = _cost_at(leds, cos_fov, normal, gains)[1]
    # A tie keeps the earlier normal, so that rounding cannot choose between symmetric optima.
    return (cost, normal) if cost < best[0] * (1 - 1e-12) else best


@compiled
def _cosines(leds: Array, i: int, points: Corners) -> tuple[float, float, float, float]:
    d = row(leds, i)
    return dot(d, points[0]), dot(d, points[1]), dot(d, points[2]), dot(d, points[3])


@compiled
def _narrowed(
    form: Form, points: Corners, leds: Array, cos_fov: float, parents: np.ndarray, edges: np.ndarray
) -> tuple[Form, int]:
    """For one half of a cell, add each LED of `parents` to `form` or to `edges`, or drop it."""
    inside = cos_fov * math.sqrt(max(dot(points[0], points[0]), dot(points[2], points[2])))
    found = 0
    for j in range(len(parents)):
        c0, c1, c2, c3 = _cosines(leds, parents[j], points)
        if min(c0, c1, c2, c3) >= inside:
            form = _with_led(form, leds, parents[j])
        elif max(c0, c1, c2, c3) >= cos_fov:
            edges[found] = parents[j]
            found += 1
    return form, found


@compiled
def _bound(
    form: Form,
    edges: np.ndarray,
    points: Corners,
    ceiling: float,
    strongest: float,
    leds: Array,
    cos_fov: float,
    gains: Array,
) -> float:
    """The least cost at a cell's corners, counting every LED that may be in view on the cell."""
    bound = math.inf
    for k in range(4):
        # The cost without the drive limit is a lower bound. It is enough if above the ceiling.
        energy = _energy(form, edges, points[k], leds, 0.0)
        cost = 1 / energy if energy else math.inf
        if cost < min(bound, ceiling) and cost * strongest > 1:
            for i in range(len(leds)):
                c = _cosines(leds, i, points)
                gains[i] = leds[i, 3] * max(c[k], 0.0) if max(c) >= cos_fov else 0.0
            cost = water_level(gains)[1]
        bound = min(bound, cost)
    return bound


@compiled
def _hash_of(edges: np.ndarray) -> int:
    """A hash of a short list. A collision would only skip some candidates."""
    hashed = 0
    for j in range(len(edges)):
        hashed = (hashed * 32771 + int(edges[j]) + 1) % 140737488355213
    return hashed


@compiled
def _try_crossings(
    best: Best, edges: np.ndarray, tilt: Turn, leds: Array, cos_fov: float, gains: Array
) -> Best:
    """Try the points where the field-of-view circles of `edges` meet each other and the rim.

    Many optima lie there. This also finds very thin regions in which two LEDs are both in view.
    """
    for a in range(len(edges)):
        for b in range(a + 1):
            for margin in (FLOAT32_MARGIN, 5e-14):
                level = cos_fov + margin
                axis, other = (Z, tilt[0]) if a == b else (row(leds, edges[b]), level)
                opening, one, two = crossings(axis, other, row(leds, edges[a]), level)
                tangent = abs(opening) < 1e-6  # the overlap is very thin, or a single point
                if opening > -1e-12:
                    for point in (mix(0.5, one, 0.5, two) if tangent else one, one, two):
                        best = _improved(best, into_cone(point, tilt), leds, cos_fov, gains)
                if not tangent:
                    break
    return best


@compiled
def _refined(best: Best, tilt: Turn, leds: Array, cos_fov: float, gains: Array) -> Best:
    """Local search from `best`. It follows a field-of-view edge if a step would cross it."""
    for _ in range(50):
        before, normal = best
        level = _cost_at(leds, cos_fov, normal, gains)[0]
        ascent = (0.0, 0.0, 0.0)
        for i in range(len(leds)):
            ascent = mix(1.0, ascent, min(1.0, level * gains[i]) * leds[i, 3], row(leds, i))
        free = into_cone(ascent, tilt)
        best = _improved(best, free, leds, cos_fov, gains)
        for i in range(len(leds)):
            d = row(leds, i)
            if dot(d, free) < cos_fov <= dot(d, normal) < cos_fov + 0.01:
                sliding = into_cone(onto_circle(ascent, d, cos_fov + FLOAT32_MARGIN), tilt)
                best = _improved(best, sliding, leds, cos_fov, gains)
        if best[0] > before * (1 - 1e-10):
            break
    return best


@compiled
def _search(
    leds: Array,
    cos_fov: float,
    tilt: Turn,
    gap: float,
    max_cells: int,
    tables: Array,
    lists: np.ndarray,
) -> tuple[Best, float, bool]:
    """One pose, level by level: the best design, the bound, and whether a work limit was hit."""
    gains = np.empty(len(leds))
    best = (_cost_at(leds, cos_fov, Z, gains)[1], Z)
    if tilt[1] == 0 or len(leds) == 0:
        return best, best[0], False
    now, after, listed, to_list = tables[0], tables[1], lists[0], lists[1]
    strongest = 0.0
    for i in range(len(leds)):
        listed[i] = i
        strongest = max(strongest, leds[i, 3])
    for k in range(4):
        for j in range(_COUNT):
            now[k, j] = 0.0
        cells.store(now, k, cells.quadrant(k, tilt))
        now[k, _COUNT] = len(leds)

    floor = math.inf  # the least bound of any cell that has been pruned
    shrink = 1 / (1 + 0.99 * gap)
    count, work, cut_short, tried = 4, 0, False, -1
    while count:
        kept = used = 0
        for c in range(count):
            parents = listed[int(now[c, _FIRST]) : int(now[c, _FIRST] + now[c, _COUNT])]
            full = kept + 2 > len(after) or used + 2 * len(parents) > len(to_list)
            settled = now[c, _BOUND] >= best[0] * shrink
            if settled or full or work >= max_cells:
                floor = min(floor, now[c, _BOUND])
                cut_short |= not settled
                continue
            work += 2
            check_deadline()
            for cell in cells.halves(cells.load(now, c)):
                points = cells.corners(cell)
                form, found = _narrowed(
                    _form_of(now, c), points, leds, cos_fov, parents, to_list[used:]
                )
                edges = to_list[used : used + found]
                bound = _bound(
                    form, edges, points, best[0] * shrink, strongest, leds, cos_fov, gains
                )
                if bound >= best[0] * shrink:
                    floor = min(floor, bound)
                    continue

                trial = cells.sample(cell, tilt)
                if _energy(form, edges, trial, leds, cos_fov) * best[0] > 1:
                    best = _improved(best, trial, leds, cos_fov, gains)
                few = 3 if work < 1000 else 8  # in a long search, many edges may meet at one point
                if 0 < found <= few and _hash_of(edges) != tried:
                    best = _try_crossings(best, edges, tilt, leds, cos_fov, gains)
                    tried = _hash_of(edges)
                cells.store(after, kept, cell)
                for k in range(6):
                    after[kept, _FORM + k] = form[k]
                after[kept, _BOUND] = max(bound, now[c, _BOUND])
                after[kept, _FIRST], after[kept, _COUNT] = used, found
                kept, used = kept + 1, used + found
        now, after, listed, to_list, count = after, now, to_list, listed, kept

    if best[0] < math.inf and gap < ANY_FEASIBLE:
        best = _refined(best, tilt, leds, cos_fov, gains)
    floor = min(floor, best[0])
    return best, floor, cut_short and floor < best[0] * shrink


@kernel(compile_s=6, entries=2**10)
def _search_all(
    weights: Array, directions: Array, cos_fov: float, max_tilt: Array, gap: float, max_cells: int
) -> Array:
    """For each pose a row: the normal, the bound, and 1 if a work limit was hit."""
    results = np.empty((len(weights), 5))
    leds = np.empty((weights.shape[1], 5))
    tables = np.empty((2, _OPEN_CELLS, _COUNT + 1))
    lists = np.empty((2, _OPEN_EDGES), dtype=np.int32)
    for p in range(len(weights)):
        count = gather(weights[p], directions[p], leds)
        tilt = math.cos(max_tilt[p]), math.sin(max_tilt[p])
        best, bound, cut_short = _search(leds[:count], cos_fov, tilt, gap, max_cells, tables, lists)
        results[p, 0], results[p, 1], results[p, 2] = best[1]
        results[p, 3], results[p, 4] = bound, cut_short
    return results


def solve(problem: Problem, gap: float = 1e-4, max_cells: int = MAX_CELLS) -> Solution:
    """The optimum without jitter, with a bound within the relative `gap` of its cost."""
    results = _search_all(
        problem.weights, problem.directions, problem.cos_fov, problem.max_tilt, gap, max_cells
    )
    normal = results[:, :3].copy()
    return Solution(
        normal,
        nominal_drive(problem.gains(normal)),
        results[:, 3] * (1 - _ROUNDING),
        results[:, 4] > 0,
        np.empty((len(problem), 0)),
    )
