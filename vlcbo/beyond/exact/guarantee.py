"""The best guaranteed beam at one normal, and a bound on it for a whole cell of normals.

Each rotation of the box is a linear constraint on the beam. The worst one is added until none is
violated. docs/robust.md has the argument for both bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from vlcbo.beyond.exact import cells, least_norm, worst_case
from vlcbo.beyond.exact.cells import EDGE_MARGIN, FLOAT32_MARGIN
from vlcbo.beyond.exact.worst_case import ARC, probe_of
from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers import box
from vlcbo.solvers.beamforming import water_level
from vlcbo.solvers.sphere import Vec, X, Y, Z, dot, row

_MARGIN = 1e-7  # extra signal in each constraint, so that the cutting-plane loop ends


class Shaken(NamedTuple):
    """One pose under jitter, and work arrays."""

    leds: Array  # rows of a direction, a weight and the LED's number
    cos_fov: float
    bounds: box.Turns
    near: Array  # the rows of `leds` that can be in view, in the order of `drive`
    drive: Array
    constraint: Array
    arcs: Array
    pieces: Array
    work: Array
    cuts: Array  # for each constraint so far: its piece (-1 for a drive limit), and sin t
    gains: Array  # (4, N), at a cell's corners


@compiled
def shaken(leds: Array, cos_fov: float, jitter: Array) -> Shaken:
    size = len(leds)
    return Shaken(
        leds,
        cos_fov,
        box.bounds_of(jitter),
        np.empty((size, 5)),
        np.empty(size),
        np.empty(size),
        np.empty(box.ARC_SHAPE),
        worst_case.new_pieces(size),
        least_norm.new_workspace(size),
        np.empty((100 + 20 * size, 2)),
        np.empty((4, size)),
    )


@compiled
def _level(cos_fov: float, slack: float) -> float:
    return (
        math.cos(min(math.acos(cos_fov) + slack, math.pi)) - EDGE_MARGIN
        if slack
        else cos_fov + FLOAT32_MARGIN
    )


@compiled
def _slack_cos(cosine: float, cos_slack: float, sin_slack: float) -> float:
    """The cosine of an angle that is smaller by the slack, and 0 if that is negative."""
    if sin_slack:
        sine = math.sqrt(max(1 - cosine * cosine, 0.0))
        cosine = cosine * cos_slack + sine * sin_slack if sine > sin_slack or cosine < 0 else 1.0
    return max(cosine, 0.0)


@compiled
def least_cost(s: Shaken, normal: Vec, slack: float, ceiling: float) -> tuple[float, int, int]:
    """The cost of the best guaranteed beam at `normal`, its length, and the active constraints.

    With a `slack` above zero, every LED counts as that many radians nearer to the PD's axis, which
    bounds the cost of every normal within `slack`. Once the cost is known to reach `ceiling`, the
    bound so far is returned.
    """
    level, cos_slack, sin_slack = _level(s.cos_fov, slack), math.cos(slack), math.sin(slack)
    arcs, work, cuts = s.arcs, s.work, s.cuts
    count, always, size = worst_case.cut(s.leds, level, normal, s.bounds, arcs, s.pieces, s.near)
    near, x, constraint, pieces = s.near[:size], s.drive[:size], s.constraint, s.pieces
    if not size:
        return math.inf, 0, 0
    for i in range(size):
        x[i] = 0.0
    cost, active = 0.0, 0
    for step in range(len(cuts)):
        largest = 0
        for i in range(size):
            largest = i if x[i] > x[largest] else largest
        if x[largest] > 1 + 1e-12:
            for i in range(size):
                constraint[i] = -1.0 if i == largest else 0.0
            cuts[step, 0], target = -1.0, -1.0
        else:
            piece, sine = 0, 0.0
            if step:  # with no drive yet, any piece will do
                _, piece, sine = worst_case.weakest(
                    near, always, level, normal, s.bounds, x, arcs, pieces, count
                )
            probe, arc = probe_of(pieces, piece), int(pieces[ARC, piece])
            sine = sine if step else pieces[worst_case.START, piece]
            where = probe if arc < 0 else box.at(arcs, arc, sine)
            signal = 0.0
            for i in range(size):
                lit = dot(row(near, i), probe) >= level
                cosine = _slack_cos(dot(row(near, i), where), cos_slack, sin_slack) if lit else 0.0
                constraint[i] = near[i, 3] * cosine
                signal += constraint[i] * x[i]
            if signal >= (1 - _tolerance(slack) if slack else 1 + _MARGIN / 10):
                return cost, size, active
            cuts[step, 0], cuts[step, 1], target = piece, sine, 1.0 if slack else 1 + _MARGIN
        active = least_norm.impose(x, constraint, target, work, active, step)
        if active < 0:
            return math.inf, size, 0
        cost = 0.0
        for i in range(size):
            cost += x[i] * x[i]
        if cost >= ceiling:
            return cost, size, active
    return cost if slack else math.inf, size, active


@compiled
def _tolerance(slack: float) -> float:
    """The signal shortfall allowed in a bound. The slack already limits the bound's accuracy."""
    return min(1e-4, max(slack / 100, 1e-9))


@compiled
def cell_bound(s: Shaken, cell: cells.Cell, ceiling: float) -> tuple[float, float]:
    """Two lower bounds on the cost in `cell`: one from its radius, and one at least as tight.

    The constraints that are active at the centre are summed, weighted by their multipliers. The
    gains of that one constraint are convex in the normal, so the cell's corners give a bound.
    """
    slack = cells.radius(cell)
    cost, size, active = least_cost(s, cells.centre(cell), slack, ceiling)
    if cost >= ceiling:
        return cost, cost
    level, cos_slack, sin_slack = _level(s.cos_fov, slack), math.cos(slack), math.sin(slack)
    near, gains, points = s.near, s.gains, cells.corners(cell)
    for c in range(4):
        for i in range(size):
            gains[c, i] = 0.0
    total = 0.0
    for k in range(active):
        step, multiplier = least_norm.binding(s.work, k)
        piece = int(s.cuts[step, 0])
        if piece < 0 or multiplier <= 0:
            continue
        total += multiplier
        probe, arc, sine = probe_of(s.pieces, piece), int(s.pieces[ARC, piece]), s.cuts[step, 1]
        if arc >= 0:
            back = (
                box.unrotated(s.arcs, arc, sine, X),
                box.unrotated(s.arcs, arc, sine, Y),
                box.unrotated(s.arcs, arc, sine, Z),
            )
        for c in range(4):
            where = probe
            if arc >= 0:
                where = dot(back[0], points[c]), dot(back[1], points[c]), dot(back[2], points[c])
            for i in range(size):
                if dot(row(near, i), probe) >= level:
                    # An isolated point has no known rotation, so the slack still applies to it.
                    cosine = dot(row(near, i), where)
                    cosine = _slack_cos(cosine, cos_slack, sin_slack if arc < 0 else 0.0)
                    gains[c, i] += multiplier * near[i, 3] * cosine
    if not total:
        return cost, cost
    tighter = math.inf
    for c in range(4):
        for i in range(size):
            gains[c, i] /= total
        tighter = min(tighter, water_level(gains[c, :size])[1])
    return cost, max(cost, tighter)
