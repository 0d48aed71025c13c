"""The least power that meets the rate for every rotation of the box, on the true channel.

For one normal `guarantee` finds the best beam exactly, and `search` looks for the best normal.
"""

import numpy as np

from vlcbo import request
from vlcbo.beyond.exact import steady
from vlcbo.beyond.exact.cells import gather
from vlcbo.beyond.exact.guarantee import cell_bound, least_cost, shaken
from vlcbo.beyond.exact.search import search_with
from vlcbo.beyond.exact.worst_case import worst_signal
from vlcbo.checks import Array
from vlcbo.runtime.compiled import kernel
from vlcbo.runtime.threads import map_chunks
from vlcbo.solvers import alternating
from vlcbo.solvers.problem import Problem, Solution

_search = search_with(least_cost, cell_bound)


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
        normal, results[p, 3], size = _search(s, max_tilt[p], seeds[p], gap, min(gap, 1e-7))
        results[p, 0], results[p, 1], results[p, 2] = normal
        for i in range(size):
            results[p, 4 + int(s.near[i, 4])] = s.drive[i]
    return results


def solve(problem: Problem, gap: float = 1e-4) -> Solution:
    """A guaranteed design for each pose. It needs no more power than a safe one of Algorithm 3."""
    solution = Solution.blank(problem)
    nominal = steady.solve(problem, gap)
    algorithm_3 = map_chunks(
        lambda part: alternating.solve(problem[part]).normal, len(problem), 256
    )
    seeds = np.stack([solution.normal, nominal.normal, np.concatenate(algorithm_3)], axis=1)
    rows = np.flatnonzero(np.isfinite(nominal.bound))
    some = problem[rows]
    found = _search_all(
        some.weights,
        some.directions,
        some.cos_fov,
        some.max_tilt,
        some.jitter,
        seeds[rows],
        0.99 * gap,  # so that rounding cannot leave the answer just outside the gap
    )
    solution.normal[rows], solution.drive[rows] = found[:, :3], np.clip(found[:, 4:], 0, 1)
    solution.bound[:] = nominal.bound
    solution.bound[rows] = np.maximum(nominal.bound[rows], found[:, 3] * (1 - 1e-9))
    drive = request.with_rounding_margin(solution.drive)
    links = problem.weights * drive, problem.directions, problem.cos_fov
    least = worst_signal(*links, solution.normal, problem.jitter)
    request.verify(solution.normal, problem.max_tilt, drive, least)
    return solution
