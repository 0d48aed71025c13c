"""The search for one normal and one beam that serve K poses.

Each pose is a linear constraint on the beam. The search and its bounds are those of the robust
design, with the poses in place of the rotations.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.beyond.exact import cells, least_norm
from vlcbo.beyond.exact.search import search_with
from vlcbo.checks import Array
from vlcbo.runtime.compiled import check_deadline, compiled, kernel
from vlcbo.solvers.beamforming import water_level
from vlcbo.solvers.problem import Solution
from vlcbo.solvers.sphere import Vec, dot, row

_MARGIN = 1e-9  # extra signal, so that the cutting-plane loop ends in finite time


class _Set(NamedTuple):
    """The links of K poses to N LEDs, and work arrays."""

    links: Array  # (4, N·K): x, y, z and weight, LED by LED, so that loops can use SIMD
    cos_fov: float
    gains: Array  # (N·K,)
    signal: Array  # (K,)
    drive: Array
    constraint: Array
    work: Array


@compiled
def _least_drive(s: _Set, target: float, ceiling: float) -> tuple[float, int]:
    """Solve the quadratic program for `s.gains`; return the cost and how many constraints bind."""
    x, gains, signal, constraint = s.drive, s.gains, s.signal, s.constraint
    size, poses = len(x), len(signal)
    for i in range(size):
        x[i] = 0.0
    cost, active = 0.0, 0
    for _ in range(100 + 20 * size):
        check_deadline()
        largest = weakest = 0
        for k in range(poses):
            signal[k] = 0.0
        for i in range(size):
            largest, drive, of_led = i if x[i] > x[largest] else largest, x[i], gains[i * poses :]
            for k in range(poses if drive else 0):
                signal[k] += drive * of_led[k]
        for k in range(poses):
            weakest = k if signal[k] < signal[weakest] else weakest
        if x[largest] > 1 + 1e-12:
            weakest = -1
        elif signal[weakest] >= target - _MARGIN / 2:
            return cost, active
        for i in range(size):
            constraint[i] = gains[i * poses + weakest] if weakest >= 0 else -1.0 * (i == largest)
        needed = target if weakest >= 0 else -1.0
        active = least_norm.impose(x, constraint, needed, s.work, active, weakest)
        if active < 0:
            return math.inf, 0
        cost = 0.0
        for i in range(size):
            cost += x[i] * x[i]
        if cost >= ceiling:
            return cost, active
    return math.inf if target > 1 else cost, active


@compiled
def _least_cost(s: _Set, normal: Vec, slack: float, ceiling: float) -> tuple[float, int, int]:
    """The cost at `normal`. If `slack` (for rounding) is not 0, it is a lower bound."""
    x, y, z, weights, gains = s.links[0], s.links[1], s.links[2], s.links[3], s.gains
    level = s.cos_fov + (-slack if slack else 2e-14)
    for j in range(len(gains)):
        cosine = x[j] * normal[0] + y[j] * normal[1] + z[j] * normal[2]
        gains[j] = weights[j] * cosine if cosine >= level else 0.0
    cost, active = _least_drive(s, 1.0 if slack else 1 + _MARGIN, ceiling)
    return cost, len(s.drive), active


@compiled
def _cell_bound(s: _Set, cell: cells.Cell, ceiling: float) -> tuple[float, float]:
    """The cost with each gain at its best on `cell`, and a tighter bound from its multipliers."""
    x, y, z, weights, gains = s.links[0], s.links[1], s.links[2], s.links[3], s.gains
    a, b, c, d = points = cells.corners(cell)
    level = s.cos_fov
    for j in range(len(gains)):
        toward = x[j], y[j], z[j]
        cosine = max(max(dot(toward, a), dot(toward, b)), max(dot(toward, c), dot(toward, d)))
        gains[j] = weights[j] * min(cosine, 1.0) if cosine >= level else 0.0
    cost, active = _least_drive(s, 1.0, ceiling)
    if cost >= ceiling:
        return cost, cost
    tighter, combined, poses = math.inf, s.constraint, len(s.signal)
    for corner in points:
        for i in range(len(combined)):
            total = weighted = 0.0
            for k in range(active):
                pose, multiplier = least_norm.binding(s.work, k)
                if pose >= 0 and multiplier > 0:
                    j, total = i * poses + pose, total + multiplier
                    cosine = max(dot((x[j], y[j], z[j]), corner), 0.0) if gains[j] else 0.0
                    weighted += multiplier * weights[j] * cosine
            if not total:
                return cost, cost
            combined[i] = weighted / total
        tighter = min(tighter, water_level(combined)[1])
    return cost, max(cost, tighter)


_search = search_with(_least_cost, _cell_bound)


@kernel(compile_s=7, entries=2**13)
def _search_all(
    weights: Array, directions: Array, cos_fov: Array, max_tilt: Array, gap: float
) -> Array:
    """For each set a row: the normal, the bound, and the drive (zero if none was found)."""
    results, seeds = np.zeros((len(weights), 4 + weights.shape[2])), np.zeros((1, 3))
    seeds[0, 2] = 1.0
    used = np.empty(weights.shape[2], dtype=np.int32)
    for p in range(len(weights)):
        poses, size = weights.shape[1], 0
        lowest = math.cos(max_tilt[p] + math.acos(cos_fov[p])) - 1e-12
        for i in range(len(used)):  # only LEDs that can come into view
            for k in range(poses):
                if weights[p, k, i] > 0 and directions[p, k, i, 2] >= lowest:
                    used[size], size = i, size + 1
                    break
        links, drive = np.empty((4, size * poses)), np.empty(size)
        for i in range(size):
            for k in range(poses):
                j = i * poses + k
                links[0, j], links[1, j], links[2, j] = row(directions[p, k], used[i])
                links[3, j] = weights[p, k, used[i]]
        results[p, 2], results[p, 3] = 1.0, math.inf
        if size:
            gains, work = np.empty(size * poses), least_norm.new_workspace(size)
            s = _Set(links, cos_fov[p], gains, np.empty(poses), drive, np.empty(size), work)
            normal, results[p, 3], size = _search(s, max_tilt[p], seeds, gap, gap)
            results[p, 0], results[p, 1], results[p, 2] = normal
            for i in range(size):
                results[p, 4 + used[i]] = drive[i]
    return results


def solve(
    weights: Array, directions: Array, cos_fov: ArrayLike, max_tilt: Array, gap: float
) -> Solution:
    """For each of P sets of links (P, K, N), the least-power design that serves all K poses."""
    found = _search_all(weights, directions, np.full(len(weights), cos_fov), max_tilt, 0.99 * gap)
    return Solution.of(found[:, :3], np.clip(found[:, 4:], 0, 1), found[:, 3] * (1 - 1e-9))
