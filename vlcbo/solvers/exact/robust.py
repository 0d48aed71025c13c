"""The least power that meets the rate for every rotation of the box, on the true channel.

For one normal the best beam is found exactly; see `guarantee`. The normal is searched: a branch
and bound that keeps only its most promising cells at each level. The cells that it drops still
give a valid lower bound, and while they keep that bound loose the search is repeated wider.
"""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled, kernel
from vlcbo.solvers import alternating
from vlcbo.solvers.exact import cells, steady
from vlcbo.solvers.exact.guarantee import Shaken, cell_bound, least_cost, shaken
from vlcbo.solvers.exact.sphere import Turn, Vec, Z, gather, row
from vlcbo.solvers.problem import Problem, Solution

FIRST_WIDTH = 16  # cells kept at each level
WIDTH = 64  # the widest search for a bound that is already within LOOSE
WIDEST, LOOSE = 1024, 0.0099
FINEST = 2e-4  # radians: cells are cut at least this fine, and down to a tenth of the gap
_TIE = 1 - 1e-9  # so that rounding cannot choose between mirror images
_BOUND = cells.CELL_FLOATS
Best = tuple[float, Vec]  # a cost and its normal


@compiled
def _descend(
    s: Shaken, tilt: Turn, best: Best, gap: float, keen: float, width: int
) -> tuple[Best, float, float]:
    """One search, `width` cells wide: the best design, the bound, and that of the cells dropped.

    A cell is settled once its loose bound is within `gap` of the best, or its tight one `keen`.
    """
    now, after = np.zeros((2 * width, _BOUND + 1)), np.zeros((2 * width, _BOUND + 1))
    for k in range(4):
        cells.store(now, k, cells.quadrant(k, tilt))
    floor, dropped, count = math.inf, math.inf, 4
    while count:
        kept = 0
        for c in range(count):
            parent, known = cells.load(now, c), now[c, _BOUND]
            if known >= best[0] / (1 + keen) or cells.radius(parent) < min(FINEST, gap / 10):
                floor = min(floor, known)
                continue
            if c >= width:
                dropped = min(dropped, known)
                continue
            trial = cells.sample(parent, tilt)
            cost = least_cost(s, trial, 0.0, best[0])[0]
            best = (cost, trial) if cost < best[0] * _TIE else best
            for cell in cells.halves(parent):
                loose, bound = cell_bound(s, cell, best[0] / (1 + gap))
                bound = max(bound, known)
                if loose >= best[0] / (1 + gap):
                    floor = min(floor, bound)
                    continue
                place = kept  # keep the level sorted by bound
                while place and after[place - 1, _BOUND] > bound * (1 + 1e-9):
                    for j in range(_BOUND + 1):
                        after[place, j] = after[place - 1, j]
                    place -= 1
                cells.store(after, place, cell)
                after[place, _BOUND] = bound
                kept += 1
        now, after, count = after, now, kept
    return best, min(floor, dropped, best[0]), dropped


@kernel(compile_s=14, entries=1)
def _search_all(
    weights: Array,
    directions: Array,
    cos_fov: float,
    max_tilt: Array,
    jitter: Array,
    seeds: Array,
    gap: float,
) -> Array:
    """For each pose a row: the normal, the bound, and the drive (zero if none was found)."""
    results = np.zeros((len(weights), 4 + weights.shape[1]))
    leds = np.empty((weights.shape[1], 5))
    for p in range(len(weights)):
        s = shaken(leds[: gather(weights[p], directions[p], leds)], cos_fov, jitter[p])
        tilt = math.cos(max_tilt[p]), math.sin(max_tilt[p])
        best = (math.inf, Z)
        for k in range(seeds.shape[1]):
            cost = least_cost(s, row(seeds[p], k), 0.0, best[0])[0]
            best = (cost, row(seeds[p], k)) if cost < best[0] * _TIE else best
        bound = 0.0 if max_tilt[p] else least_cost(s, Z, 1e-12, math.inf)[0]
        # The first search goes on where a design could still gain a little, as that is cheap.
        width, goal, keen = FIRST_WIDTH, gap, min(gap, 1e-7)
        while max_tilt[p] and width <= WIDEST:
            best, floor, dropped = _descend(s, tilt, best, goal, keen, width)
            bound, width = max(bound, floor), 4 * width
            goal = keen = gap if width <= WIDTH else max(gap, LOOSE)
            if max(dropped, bound) >= best[0] / (1 + goal):
                break
        (results[p, 0], results[p, 1], results[p, 2]), results[p, 3] = best[1], bound
        cost, size, _ = least_cost(s, best[1], 0.0, math.inf)
        for i in range(size if cost < math.inf else 0):
            results[p, 4 + int(s.near[i, 4])] = s.drive[i]
    return results


def solve(problem: Problem, gap: float = 1e-4) -> Solution:
    """A guaranteed design for each pose, never dearer than Algorithm 3's where that one is safe."""
    solution = Solution.blank(problem)
    still = steady.solve(problem, gap)
    seeds = np.stack([solution.normal, still.normal, alternating.solve(problem).normal], axis=1)
    rows = np.flatnonzero(np.isfinite(still.bound))
    some = problem[rows]
    found = _search_all(
        some.weights,
        some.directions,
        some.cos_fov,
        some.max_tilt,
        some.jitter,
        seeds[rows],
        0.99 * gap,  # so that rounding cannot leave the answer just outside of it
    )
    solution.normal[rows], solution.drive[rows] = found[:, :3], np.clip(found[:, 4:], 0, 1)
    solution.bound[:] = still.bound
    solution.bound[rows] = np.maximum(still.bound[rows], found[:, 3] * (1 - 1e-9))
    return solution
