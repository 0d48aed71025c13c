"""Cells of the cone of admissible normals, for branch and bound.

A cell is a range of tilt and a range of azimuth. So the cone's rim is a cell boundary, and no
cell contains a normal above the tilt limit.
"""

import math

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers.sphere import Turn, Vec, dot, mix, row, scaled, square

# A design on a field-of-view edge is kept this far inside, in cosine, to stay lit after rounding.
EDGE_MARGIN = 1e-9
# `design` keeps further inside, as a learnt scheme or a stored normal is often cast to float32.
# That moves a cosine by less than 1e-7. The margin costs about 1e-6 of the power.
FLOAT32_MARGIN = 1.2e-7


Cell = tuple[Turn, Turn, Turn, Turn]  # inner tilt, outer tilt, first azimuth, last azimuth
CELL_FLOATS = 8
QUARTERS = ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0), (1.0, 0.0))


@compiled
def quadrant(k: int, tilt: Turn) -> Cell:
    """The `k`th quarter of the whole cone."""
    return (1.0, 0.0), tilt, QUARTERS[k], QUARTERS[k + 1]


@compiled
def store(table: Array, i: int, cell: Cell) -> None:
    for k in range(4):
        table[i, 2 * k], table[i, 2 * k + 1] = cell[k]


@compiled
def load(t: Array, i: int) -> Cell:
    return (t[i, 0], t[i, 1]), (t[i, 2], t[i, 3]), (t[i, 4], t[i, 5]), (t[i, 6], t[i, 7])


@compiled
def _between(a: Turn, b: Turn) -> Turn:
    c, s = a[0] + b[0], a[1] + b[1]
    shrink = 1 / math.sqrt(c * c + s * s)
    return c * shrink, s * shrink


@compiled
def _at(tilt: Turn, azimuth: Turn) -> Vec:
    return tilt[1] * azimuth[0], tilt[1] * azimuth[1], tilt[0]


@compiled
def halves(cell: Cell) -> tuple[Cell, Cell]:
    """Split `cell` into two halves, across its longer side."""
    inner, outer, first, last = cell
    radial = square(inner[0] - outer[0]) + square(inner[1] - outer[1])
    azimuthal = (square(first[0] - last[0]) + square(first[1] - last[1])) * square(outer[1])
    if radial > azimuthal:
        middle = _between(inner, outer)
        return (inner, middle, first, last), (middle, outer, first, last)
    middle = _between(first, last)
    return (inner, outer, first, middle), (inner, outer, middle, last)


@compiled
def centre(cell: Cell) -> Vec:
    return _at(_between(cell[0], cell[1]), _between(cell[2], cell[3]))


@compiled
def sample(cell: Cell, tilt: Turn) -> Vec:
    """The normal to try in `cell`: on the rim if it touches it, as most optima do."""
    if cell[1][1] == tilt[1] and cell[1][0] == tilt[0]:
        return _at(tilt, _between(cell[2], cell[3]))
    return centre(cell)


@compiled
def radius(cell: Cell) -> float:
    """The largest angle between the centre and a normal of the cell."""
    middle = centre(cell)
    inner = mix(1.0, _at(cell[0], cell[2]), -1.0, middle)
    outer = mix(1.0, _at(cell[1], cell[2]), -1.0, middle)
    return 2 * math.asin(math.sqrt(max(dot(inner, inner), dot(outer, outer))) / 2)


@compiled
def corners(cell: Cell) -> tuple[Vec, Vec, Vec, Vec]:
    """Four points on the tangent plane at the centre whose hull covers the cell.

    Each normal of the cell is a convex combination of them, scaled by a factor of at most 1.
    """
    inner, outer, first, last = cell
    azimuth = _between(first, last)
    middle = _at(_between(inner, outer), azimuth)
    # The outer side is an arc, so its corners move out to the tangent at its midpoint.
    widened = (outer[0], outer[1] / (azimuth[0] * first[0] + azimuth[1] * first[1]))
    near = 1 / dot(_at(inner, first), middle)
    far = 1 / dot(_at(widened, first), middle)
    return (
        scaled(near, _at(inner, first)),
        scaled(near, _at(inner, last)),
        scaled(far, _at(widened, first)),
        scaled(far, _at(widened, last)),
    )


@compiled
def onto_circle(a: Vec, axis: Vec, level: float) -> Vec:
    """The point of the circle axis·n = `level` that is nearest to the direction of `a`."""
    across = mix(1.0, a, -dot(a, axis), axis)
    radius = math.sqrt(max(1 - level * level, 0.0) / max(dot(across, across), 1e-60))
    return mix(level, axis, radius, across)


@compiled
def gather(weights: Array, directions: Array, leds: Array) -> int:
    """Fill `leds` with direction, weight and number of each LED with a weight; return the count."""
    count = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            leds[count, 0], leds[count, 1], leds[count, 2] = row(directions, i)
            leds[count, 3], leds[count, 4] = weights[i], i
            count += 1
    return count
