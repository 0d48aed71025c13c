"""Algorithms 2 and 3: one loop that alternates between the beam and the normal."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.pose import normal_from_angles
from vlcbo.solvers.beamforming import ellipsoid_drive, nominal_drive
from vlcbo.solvers.choice import MAX_CONIC_LEDS
from vlcbo.solvers.orientation import best_normal, orient
from vlcbo.solvers.problem import Problem, Solution
from vlcbo.solvers.uncertainty import gain_bounds

TOLERANCE = 1e-4  # the paper's δ and κ: the loop ends when the normal moves less
MAX_ITERATIONS = 20
# Starting points: a share of the tilt limit, and an azimuth in degrees.
_RINGS = [(ring / 4, 45 * k / ring) for ring in (4, 3, 2, 1) for k in range(8 * ring)]


class Channel(NamedTuple):
    """The channel as one iteration sees it."""

    centre: Array  # (P, N): g; under jitter ĝ, or the lower bounds if the box is guarded
    axes: Array  # (P, N): semi-axes of the ellipsoid; zero if there is none
    slopes: Array  # (P, N, 3): how each gain in view grows with the normal

    def drive(self) -> Array:
        """The optimum of the beam step; a row of zeros where it is infeasible."""
        if self.axes.any():
            return ellipsoid_drive(self.centre, self.axes)
        return nominal_drive(self.centre)


class Iterate(NamedTuple):
    """One iteration of the poses `rows` that are still running."""

    rows: np.ndarray
    normal: Array
    drive: Array


def channel_at(problem: Problem, normal: Array) -> Channel:
    """Algorithm 2's channel, or Algorithm 3's if `problem` has jitter."""
    if problem.jitter.any():
        bounds = gain_bounds(problem, normal)
        if problem.guards_box:
            # No drive is negative, so the worst gains in the box of (34) are its lower bounds.
            return Channel(bounds.lower, np.zeros_like(bounds.lower), bounds.slopes)
        return Channel(*bounds.ellipsoid(), bounds.slopes)
    gains = problem.gains(normal)
    return Channel(gains, np.zeros_like(gains), problem.weights[..., None] * problem.directions)


def start(problem: Problem) -> tuple[Array, Array]:
    """A normal at which the beam step is feasible, if one is found, and a bound on the cost.

    That is the device's own normal if it will do, or else the first that does on rings from the
    rim inward. The last resort is a complete search, whose normal tends to lie on a field-of-view
    edge. If that search proves that a steady hand cannot be served, the bound is infinite.
    """
    blank = Solution.blank(problem)
    normal, bound = blank.normal, blank.bound

    def failing(rows: np.ndarray) -> np.ndarray:
        served = np.ones(len(rows), dtype=bool)
        if problem.jitter.any():  # the gain bounds are slow, so first try full drive with no error
            served = problem[rows].gains(normal[rows]).sum(axis=1) >= 1 - 1e-9
        tried = rows[served]
        served[served] = channel_at(problem[tried], normal[tried]).drive().any(axis=1)
        return rows[~served]

    rows = failing(np.arange(len(problem)))
    if not len(rows):
        return normal, bound
    from vlcbo.beyond.exact import steady  # the one use of our own methods in the paper's

    found = steady.solve(problem[rows], gap=steady.ANY_FEASIBLE)
    last_resort = normal.copy()
    last_resort[rows] = found.normal
    bound[rows[np.isinf(found.bound)]] = np.inf
    rows = rows[found.drive.any(axis=1)]
    for share, azimuth_deg in _RINGS:
        if not len(rows):
            break
        normal[rows] = normal_from_angles(share * np.degrees(problem.max_tilt[rows]), azimuth_deg)
        rows = failing(rows)
    normal[rows] = last_resort[rows]
    return normal, bound


def iterate(problem: Problem, normal: Array, solver: str = "direct") -> Iterator[Iterate]:
    """Alternate from `normal`. A pose leaves when its normal settles or no beam meets the rate."""
    steps = None
    if solver != "direct":
        from vlcbo.solvers.conic import ConicSteps

        steps = ConicSteps(solver)
    rows = np.arange(len(problem))
    for _ in range(MAX_ITERATIONS):
        channel = channel_at(problem, normal)
        # Feasibility is never a conic solver's verdict, so its failure cannot pass for one.
        drive = channel.drive()
        served = drive.any(axis=1)
        if steps:
            drive[served] = steps.drive(channel.centre[served], channel.axes[served])
        yield Iterate(rows[served], normal[served], drive[served])
        turned = orient(
            problem, normal, drive, channel.slopes, steps.normal if steps else best_normal
        )
        moving = np.flatnonzero(served & (np.linalg.norm(turned - normal, axis=1) >= TOLERANCE))
        if not len(moving):
            return
        problem, rows, normal = problem[moving], rows[moving], turned[moving]


def solve(problem: Problem, solver: str = "direct") -> Solution:
    """The cheapest iterate of each pose: a step that turns an LED out of view can cost power."""
    if solver != "direct":
        _check_size(problem)
    normal, bound = start(problem)
    best = Solution.blank(problem)
    least = np.full(len(problem), np.inf)
    history = []
    for step in iterate(problem, normal, solver):
        if not len(step.rows):
            break
        cost = np.einsum("pn,pn->p", step.drive, step.drive)
        history.append(np.full(len(problem), np.nan))
        history[-1][step.rows] = cost
        better = cost < least[step.rows]
        rows = step.rows[better]
        least[rows] = cost[better]
        best.normal[rows], best.drive[rows] = step.normal[better], step.drive[better]
    costs = np.reshape(history, (len(history), len(problem))).T
    return dataclasses.replace(best, bound=bound, history=costs)


def _check_size(problem: Problem) -> None:
    size = problem.reachable().sum(axis=1).max(initial=0)
    if size > MAX_CONIC_LEDS:
        raise InputError(
            f"{size:,} LEDs can come into view, and a conic solver takes at most {MAX_CONIC_LEDS}; "
            'solver="direct" solves the same steps at any size'
        )
