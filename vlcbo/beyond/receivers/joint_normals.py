"""The normals of K users, chosen together. This is a search, with no proof.

The power jumps where an LED crosses a field-of-view edge, and many optima lie on those edges. Each
user in turn takes the best of its candidate normals. This is repeated from random restarts, and
then refined by a local search. docs/receivers.md has the method.
"""

import math
from typing import NamedTuple

import numpy as np

from vlcbo.beyond.exact.cells import EDGE_MARGIN, onto_circle
from vlcbo.beyond.receivers import downlink
from vlcbo.checks import Array
from vlcbo.model.channel import gains_toward
from vlcbo.runtime.compiled import compiled, kernel
from vlcbo.solvers.sphere import Turn, Vec, Z, crossings, dot, into_cone, row

ROUNDS = 12
PENALTIES = (0.0, 0.3, 3.0, 100.0)  # on an LED's overload; the next is tried while one remains
_CANDIDATES = 400
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class _Group(NamedTuple):
    weights: Array  # (K, N)
    directions: Array  # (K, N, 3)
    cos_fov: float
    leak: float
    penalty: float
    normals: Array  # (K, 3), and for these:
    gains: Array  # (K, N)
    gram: Array  # (K, K)
    duals: Array  # (2, K): those of the last good choice, and those on trial
    work: Array
    drive: Array


@compiled
def _turn(d: _Group, k: int, normal: Vec) -> None:
    normals, gains, gram, weights, directions = d.normals, d.gains, d.gram, d.weights, d.directions
    normals[k, 0], normals[k, 1], normals[k, 2] = normal
    for i in range(gains.shape[1]):
        cosine = dot((directions[k, i, 0], directions[k, i, 1], directions[k, i, 2]), normal)
        gains[k, i] = weights[k, i] * cosine if cosine >= d.cos_fov else 0.0
    for j in range(len(gains)):
        product = 0.0
        for i in range(gains.shape[1]):
            product += gains[k, i] * gains[j, i]
        gram[k, j] = gram[j, k] = product


@compiled
def _best_of(d: _Group, k: int, trials: Array, least: float) -> float:
    """Turn user `k` to the best of `trials` if that costs under `least`; return the cost."""
    best, kept, duals = row(d.normals, k), d.duals[0], d.duals[1]
    for m in range(len(trials)):
        _turn(d, k, row(trials, m))
        for j in range(len(kept)):
            duals[j] = kept[j]
        cost = downlink.free_cost(d.gram, d.leak, duals, d.work, least)
        if d.penalty and cost < least:
            over = max(downlink.free_drive(d.gains, d.leak, duals, d.work, d.drive) - 1, 0.0)
            cost *= 1 + d.penalty * over * over
        if cost < least * (1 - 1e-7):
            least, best = cost, row(trials, m)
            for j in range(len(kept)):
                kept[j] = duals[j]
    _turn(d, k, best)
    return least


@compiled
def _add(table: Array, count: int, point: Vec, tilt: Turn) -> int:
    """Add `point` to `table` if it is about within the cone. A full table is overwritten evenly."""
    if point[2] < tilt[0] - 1e-12:
        return count
    place = count if count < len(table) else (count * 7919) % (count + 1 + count // 7)
    if place < len(table):
        table[place, 0], table[place, 1], table[place, 2] = into_cone(point, tilt)
    return count + 1


@compiled
def _candidates(d: _Group, k: int, tilt: Turn, table: Array) -> int:
    """Candidate normals: over the cone and its rim, beside each edge, and where edges meet."""
    count, leds = 0, d.directions[k]
    for m in range(32):
        z = tilt[0] if m >= 16 else 1 - (1 - tilt[0]) * m / 16
        angle = m * (math.pi / 8 if m >= 16 else _GOLDEN_ANGLE)
        across = math.sqrt(max(1 - z * z, 0.0))
        count = _add(table, count, (across * math.cos(angle), across * math.sin(angle), z), tilt)
    for i in range(len(leds)):
        for j in range(i + 2 if d.weights[k, i] > 0 else 0):
            for signs in range(4 if j < i else 2):
                level = d.cos_fov + (EDGE_MARGIN if signs % 2 else -EDGE_MARGIN)
                axis, other = Z, tilt[0] if j == i else (1 + tilt[0]) / 2
                if j < i:
                    axis, other = (
                        row(leds, j),
                        d.cos_fov + (EDGE_MARGIN if signs // 2 else -EDGE_MARGIN),
                    )
                opening, one, two = crossings(axis, other, row(leds, i), level)
                if opening > 0 and (j >= i or d.weights[k, j] > 0):
                    count = _add(table, _add(table, count, one, tilt), two, tilt)
                if j > i:
                    count = _add(table, count, onto_circle(Z, row(leds, i), level), tilt)
    return min(count, len(table))


@compiled
def _steps(d: _Group, k: int, size: float, phase: int, tilt: Turn, table: Array) -> int:
    """Normals about `size` from user `k`'s. For each that crosses an edge, add one on that edge."""
    count, normal, leds = 0, row(d.normals, k), d.directions[k]
    for m in range(phase, phase + 8):
        x, y = size * math.cos(m * _GOLDEN_ANGLE), size * math.sin(m * _GOLDEN_ANGLE)
        rise = size * math.cos(m)
        trial = into_cone((normal[0] + x, normal[1] + y, normal[2] + rise), tilt)
        count = _add(table, count, trial, tilt)
        for i in range(len(leds)):
            lit = dot(row(leds, i), normal) >= d.cos_fov
            if d.weights[k, i] > 0 and lit != (dot(row(leds, i), trial) >= d.cos_fov):
                level = d.cos_fov + (EDGE_MARGIN if lit else -EDGE_MARGIN)
                count = _add(table, count, onto_circle(trial, row(leds, i), level), tilt)
    return min(count, len(table))


@compiled
def _search(d: _Group, tilt: Turn, starts: Array, best: Array) -> None:
    users, least, random = len(best), math.inf, 1
    points, counts = np.empty((users + 1, _CANDIDATES, 3)), np.empty(users, dtype=np.int64)
    for k in range(users):
        counts[k] = _candidates(d, k, tilt, points[k])
    for attempt in range(len(starts) + ROUNDS + 1):
        last = attempt == len(starts) + ROUNDS
        for k in range(users):
            _turn(d, k, row(starts[attempt], k) if attempt < len(starts) else row(best, k))
            d.duals[0, k] = 0.0
        for _ in range(2 + users // 3 if attempt >= len(starts) and not last else 0):
            random = random * 48271 % 2147483647
            k = random % users
            _turn(d, k, row(points[k], random // users % counts[k]))
        cost = _best_of(d, 0, d.normals[:1], math.inf)
        for sweep in range(48 if last else 8):
            before = cost
            for turn in range(users):
                k = (turn + attempt) % users
                trials = points[k, : counts[k]]
                if last and sweep % 16 != 15:
                    count = _steps(
                        d, k, 0.25 / (1 + sweep % 16 * sweep), 8 * sweep, tilt, points[-1]
                    )
                    trials = points[-1, :count]
                cost = _best_of(d, k, trials, cost)
            if not last and cost >= before * (1 - 1e-3):
                break
        if cost < least:
            least = cost
            for k in range(users):
                best[k, 0], best[k, 1], best[k, 2] = row(d.normals, k)


@kernel(compile_s=7, entries=1)
def _design_all(
    weights: Array,
    directions: Array,
    cos_fov: float,
    leak: Array,
    max_tilt: Array,
    starts: Array,
    penalty: float,
) -> Array:
    """For each group and user: the normal, and the cost, load and drive with no drive limit."""
    groups, users, leds = weights.shape
    results = np.zeros((groups, users, 5 + leds))
    for p in range(groups):
        normals, best = np.zeros((users, 3)), starts[p, 0].copy()
        gains, drive = np.zeros((users, leds)), np.zeros((users, leds))
        gram, duals = np.zeros((users, users)), np.zeros((2, users))
        work = np.zeros((2, users, 2 * users))
        d = _Group(
            weights[p],
            directions[p],
            cos_fov,
            leak[p],
            penalty,
            normals,
            gains,
            gram,
            duals,
            work,
            drive,
        )
        if max_tilt[p]:
            _search(d, (math.cos(max_tilt[p]), math.sin(max_tilt[p])), starts[p], best)
        for k in range(users):
            _turn(d, k, row(best, k))
            duals[1, k] = 0.0
        cost = downlink.free_cost(gram, leak[p], duals[1], work, math.inf)
        load = (
            downlink.free_drive(gains, leak[p], duals[1], work, drive) if cost < math.inf else cost
        )
        for k in range(users):
            results[p, k, 0], results[p, k, 1], results[p, k, 2] = row(best, k)
            results[p, k, 3], results[p, k, 4] = cost, load
            for i in range(leds):
                results[p, k, 5 + i] = drive[k, i]
    return results


def solve(
    weights: Array, directions: Array, cos_fov: float, leak: Array, max_tilt: Array, starts: Array
) -> tuple[Array, Array]:
    """Normals (P, K, 3) and drives (P, K, N), zero if none was found, for links (P, K, N).

    The answer is no worse than the best beams at any of the `starts` (P, S, K, 3). Where
    `max_tilt` is 0 nothing else is tried.
    """
    normals, drives = starts[:, 0].copy(), np.zeros_like(weights)
    least = np.full(len(weights), np.inf)

    def consider(rows: np.ndarray, tilt: Array, seeds: Array, penalty: float) -> np.ndarray:
        """Keep what is better; return the rows in which the drive limit was exceeded."""
        found = _design_all(
            weights[rows], directions[rows], cos_fov, leak[rows], tilt, seeds, penalty
        )
        limited = []
        for p, result in zip(rows, found, strict=True):
            normal, drive = result[:, :3], result[:, 5:]
            # No drive within the limit costs more than the number of LEDs.
            if result[0, 3] >= min(least[p], weights.shape[2] + 1):
                continue
            gains = gains_toward(weights[p], directions[p], normal, cos_fov)
            if not downlink.serves(gains, leak[p], drive):
                limited.append(p)
                drive = downlink.limited_drive(gains, leak[p])
            if 0 < (cost := np.sum(drive**2)) < least[p]:
                least[p], normals[p], drives[p] = cost, normal, drive
        return np.array(limited, dtype=int)

    rows = np.flatnonzero(max_tilt)
    for penalty in PENALTIES:
        rows = consider(rows, max_tilt[rows], starts[rows], penalty)
    for s in range(starts.shape[1]):
        consider(np.arange(len(weights)), 0 * max_tilt, starts[:, s : s + 1], 0.0)
    return normals, drives
