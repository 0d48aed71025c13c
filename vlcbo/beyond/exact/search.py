"""A branch and bound over normals, for beams that must meet many constraints at once.

It keeps only the cells with the lowest bounds at each level. The dropped cells still count in the
lower bound. If they make that bound too loose, the search is repeated with more cells.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vlcbo.beyond.exact import cells
from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers.sphere import Vec, Z, row

FIRST_WIDTH = 16  # cells kept at each level
WIDTH = 64  # the widest search for a bound that is already within LOOSE
WIDEST, LOOSE = 1024, 0.0099
FINEST = 2e-4  # radians: cells are cut at least this fine, and down to a tenth of the gap
_TIE = 1 - 1e-9  # so that rounding cannot choose between symmetric optima
_BOUND = cells.CELL_FLOATS

Search = Callable[[Any, float, Array, float, float], tuple[Vec, float, int]]


@compiled
def _insert(table: Array, count: int, cell: cells.Cell, bound: float) -> None:
    """Add `cell` to the first `count` rows of `table`, which are sorted by bound."""
    while count and table[count - 1, _BOUND] * _TIE > bound:
        for j in range(_BOUND + 1):
            table[count, j] = table[count - 1, j]
        count -= 1
    cells.store(table, count, cell)
    table[count, _BOUND] = bound


def search_with(
    least_cost: Callable[[Any, Vec, float, float], tuple[float, int, int]],
    cell_bound: Callable[[Any, cells.Cell, float], tuple[float, float]],
) -> Search:
    """The search for one kind of problem, from its cost at a normal and its bounds on a cell."""

    @compiled
    def search(
        s: Any, max_tilt: float, seeds: Array, gap: float, fine: float
    ) -> tuple[Vec, float, int]:
        """The best normal, a lower bound on every cost, and the LEDs in `s.drive` (0 if unserved).

        A cell is pruned once its loose bound is within `gap` of the best cost, or its tight bound
        within the gap `fine`. A small `fine` lets the first search look for small improvements.
        """
        tilt, least, best = (math.cos(max_tilt), math.sin(max_tilt)), math.inf, Z
        for k in range(len(seeds)):
            cost = least_cost(s, row(seeds, k), 0.0, least)[0]
            if cost < least * _TIE:
                least, best = cost, row(seeds, k)
        proven, width, goal = 0.0, FIRST_WIDTH, gap
        if not max_tilt:
            best, proven = Z, least_cost(s, Z, 1e-12, math.inf)[0]
        while max_tilt > 0 and width <= WIDEST:
            now, after = np.zeros((2 * width, _BOUND + 1)), np.zeros((2 * width, _BOUND + 1))
            for k in range(4):
                cells.store(now, k, cells.quadrant(k, tilt))
            floor, dropped, count = math.inf, math.inf, 4
            while count:
                kept = 0
                for c in range(count):
                    parent, known = cells.load(now, c), now[c, _BOUND]
                    if known >= least / (1 + fine) or cells.radius(parent) < min(FINEST, goal / 10):
                        floor = min(floor, known)
                        continue
                    if c >= width:
                        dropped = min(dropped, known)
                        continue
                    trial = cells.sample(parent, tilt)
                    cost = least_cost(s, trial, 0.0, least)[0]
                    if cost < least * _TIE:
                        least, best = cost, trial
                    for cell in cells.halves(parent):
                        loose, bound = cell_bound(s, cell, least / (1 + goal))
                        if loose >= least / (1 + goal):
                            floor = min(floor, max(bound, known))
                        else:
                            _insert(after, kept, cell, max(bound, known))
                            kept += 1
                now, after, count = after, now, kept
            proven, width = max(proven, min(floor, dropped, least)), 4 * width
            goal = fine = gap if width <= WIDTH else max(gap, LOOSE)
            if max(dropped, proven) >= least / (1 + goal):
                break
        # If the kernel made this call, numba would compile `least_cost` a second time.
        cost, size, _ = least_cost(s, best, 0.0, math.inf)
        return best, proven, size if cost < math.inf else 0

    return search
