"""The least power that meets the rate for every rotation of the box, on the true channel.

For one normal the best beam is found exactly, by adding the worst rotation as a constraint until
none is violated. The normal is searched: a branch and bound that keeps only its most promising
cells at each level. The cells that it drops still give a valid lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers import alternating
from vlcbo.solvers.exact import box, cells, least_norm, steady, worst_case
from vlcbo.solvers.exact.sphere import HAIR, Turn, Vec, Z, dot, row
from vlcbo.solvers.problem import Problem, Solution

WIDTH = 16  # cells kept at each level
FINEST = 2e-4  # radians: cells are not cut further
_MARGIN = 1e-7  # constraints ask for this much extra signal, so that the cuts end in finite time
_BOUND = cells.CELL_FLOATS


class _Scratch(NamedTuple):
    drive: Array
    constraint: Array
    arcs: Array
    pieces: Array
    work: Array


@compiled
def _least_cost(
    leds: Array,
    cos_fov: float,
    bounds: box.Turns,
    normal: Vec,
    slack: float,
    ceiling: float,
    scratch: _Scratch,
) -> float:
    """The cost of the best guaranteed beam at `normal`, which is left in `scratch.drive`.

    With a `slack` above zero, every LED counts as that many radians nearer to the PD's axis, which
    bounds the cost of every normal within `slack`. Once the cost is known to reach `ceiling`, the
    bound so far is returned.
    """
    x, constraint, arcs, pieces, work = scratch
    size = len(leds)
    x[:] = 0.0
    cos_slack, sin_slack = math.cos(slack), math.sin(slack)
    level = math.cos(min(math.acos(cos_fov) + slack, math.pi)) - HAIR if slack else cos_fov + HAIR
    pieces = pieces[: worst_case.cut(leds, level, normal, bounds, arcs, pieces)]
    cost, active = 0.0, 0
    for _ in range(100 + 20 * size):
        hottest = 0
        for i in range(size):
            hottest = i if x[i] > x[hottest] else hottest
        if x[hottest] > 1 + 1e-12:
            constraint[:] = 0.0
            constraint[hottest], target = -1.0, -1.0
        else:
            _, where, probe = worst_case.weakest(leds, level, x, arcs, pieces)
            signal = 0.0
            for i in range(size):
                cosine = dot(row(leds, i), where)
                if slack:
                    sine = math.sqrt(max(1 - cosine * cosine, 0.0))
                    cosine = (
                        cosine * cos_slack + sine * sin_slack
                        if sine > sin_slack or cosine < 0
                        else 1.0
                    )
                lit = dot(row(leds, i), probe) >= level
                constraint[i] = leds[i, 3] * max(cosine, 0.0) if lit else 0.0
                signal += constraint[i] * x[i]
            if signal >= (1 - 1e-4 if slack else 1 + _MARGIN / 10):
                return cost
            target = 1.0 if slack else 1 + _MARGIN
        active = least_norm.impose(x, constraint, target, work, active)
        if active < 0:
            return math.inf
        cost = 0.0
        for i in range(size):
            cost += x[i] * x[i]
        if cost >= ceiling:
            return cost
    return cost if slack else math.inf


@compiled
def _search(
    leds: Array,
    cos_fov: float,
    bounds: box.Turns,
    tilt: Turn,
    seeds: Array,
    gap: float,
    scratch: _Scratch,
) -> tuple[Vec, float]:
    """The best normal found for one pose, and a lower bound on the cost of any."""
    least, best = math.inf, Z
    for k in range(len(seeds)):
        cost = _least_cost(leds, cos_fov, bounds, row(seeds, k), 0.0, least, scratch)
        if cost < least:
            least, best = cost, row(seeds, k)
    if tilt[1] == 0:
        return best, _least_cost(leds, cos_fov, bounds, Z, 1e-12, math.inf, scratch)

    now, after = np.zeros((2 * WIDTH + 8, _BOUND + 1)), np.zeros((2 * WIDTH + 8, _BOUND + 1))
    for k in range(4):
        cells.store(now, k, cells.quadrant(k, tilt))
    floor, count = math.inf, 4
    while count:
        kept = 0
        for c in range(count):
            ceiling = least / (1 + gap)
            if c >= WIDTH or now[c, _BOUND] >= ceiling or cells.radius(cells.load(now, c)) < FINEST:
                floor = min(floor, now[c, _BOUND])
                continue
            trial = cells.sample(cells.load(now, c), tilt)
            cost = _least_cost(leds, cos_fov, bounds, trial, 0.0, least, scratch)
            if cost < least * (1 - 1e-9):
                least, best = cost, trial
            for cell in cells.halves(cells.load(now, c)):
                middle, slack = cells.centre(cell), cells.radius(cell)
                bound = _least_cost(leds, cos_fov, bounds, middle, slack, ceiling, scratch)
                place = kept  # keep the level sorted by bound
                while place and after[place - 1, _BOUND] > bound * (1 + 1e-9):
                    cells.store(after, place, cells.load(after, place - 1))
                    after[place, _BOUND] = after[place - 1, _BOUND]
                    place -= 1
                cells.store(after, place, cell)
                after[place, _BOUND] = bound
                kept += 1
        now, after, count = after, now, kept
    return best, min(floor, least)


@compiled
def _design(
    leds: Array, cos_fov: float, max_tilt: float, jitter: Array, seeds: Array, gap: float
) -> tuple[Vec, Array, float]:
    """One pose: the normal, the drive (zero if none was found), and the bound."""
    size = len(leds)
    scratch = _Scratch(
        np.empty(size),
        np.empty(size),
        np.empty(box.ARC_SHAPE),
        worst_case.new_pieces(size),
        least_norm.new_workspace(size),
    )
    bounds, tilt = box.bounds_of(jitter), (math.cos(max_tilt), math.sin(max_tilt))
    normal, floor = _search(leds, cos_fov, bounds, tilt, seeds, gap, scratch)
    if _least_cost(leds, cos_fov, bounds, normal, 0.0, math.inf, scratch) == math.inf:
        scratch.drive[:] = 0.0
    return normal, scratch.drive, floor


def solve(problem: Problem, gap: float = 1e-4) -> Solution:
    """A guaranteed design for each pose, never dearer than Algorithm 3's where that one is safe."""
    solution = Solution.blank(problem)
    still = steady.solve(problem, gap)
    seeds = np.stack([solution.normal, still.normal, alternating.solve(problem).normal], axis=1)
    solution.bound[:] = still.bound
    # A loop in Python, because a compiled one cannot be interrupted.
    for p in np.flatnonzero(np.isfinite(still.bound)):
        lit = problem.weights[p] > 0
        leds = np.column_stack([problem.directions[p, lit], problem.weights[p, lit]])
        solution.normal[p], drive, floor = _design(
            leds, problem.cos_fov, problem.max_tilt[p], problem.jitter[p], seeds[p], gap
        )
        solution.drive[p, lit] = np.clip(drive, 0, 1)
        solution.bound[p] = max(still.bound[p], floor * (1 - 1e-9))
    return solution
