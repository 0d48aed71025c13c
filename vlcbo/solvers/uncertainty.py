"""What Algorithm 3 knows of the jitter: gain bounds (34) and the ellipsoid (36) to (38)."""

import math
from typing import NamedTuple

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled, kernel
from vlcbo.solvers import box
from vlcbo.solvers.problem import Problem
from vlcbo.solvers.sphere import Vec, dot, row, scaled


class GainBounds(NamedTuple):
    """Bounds over the box of rotations, on the gain of each LED in view at the nominal pose."""

    lower: Array  # (P, N), g̲ = q̲ᵀn·Γ
    upper: Array  # (P, N), ḡ = q̄ᵀn·Γ
    slopes: Array  # (P, N, 3), (q̲ + q̄)/2

    def ellipsoid(self) -> tuple[Array, Array]:
        """Centre ĝ and semi-axes √υ·δ of the smallest ellipsoid around the box of gains.

        In eq. (38) that is C = diag(1/δᵢ²) with δ = (ḡ − g̲)/2, and υ the number of lit LEDs.
        """
        lit = np.count_nonzero(self.upper, axis=1, keepdims=True)
        half_widths = np.maximum(self.upper - self.lower, 0) / 2
        return (self.lower + self.upper) / 2, np.sqrt(lit) * half_widths


@compiled
def _farthest(a: Vec, normal: Vec, bounds: box.Turns, arcs: Array, count: int) -> Vec:
    """R_Δᵀa for the rotation of the box that minimises aᵀR_Δn."""
    # A turn of t moves a point by a chord of at most tan t. That spares most of the exact tests.
    chord = bounds[0][1] / bounds[0][0] + bounds[1][1] / bounds[1][0] + bounds[2][1] / bounds[2][0]
    is_near = 2 + 2 * dot(a, normal) <= chord * chord + 1e-9
    if is_near and box.contains(normal, bounds, scaled(-1.0, a)):
        return scaled(-1.0, normal)
    least, arc, where = math.inf, 0, 0.0
    for k in range(count):
        limit = arcs[k, box.RANGE, 0]
        value, sine = box.lowest(arcs, k, a, -limit, limit)
        if value < least:
            least, arc, where = value, k, sine
    return box.unrotated(arcs, arc, where, a)


@kernel(compile_s=4, entries=2**11)
def _extreme_directions(weights: Array, directions: Array, normals: Array, jitter: Array) -> Array:
    extremes = np.zeros((len(weights), 2, weights.shape[1], 3))
    arcs = np.empty(box.ARC_SHAPE)
    for p in range(len(weights)):
        normal, bounds = row(normals, p), box.bounds_of(jitter[p])
        count = box.trace(normal, bounds, arcs)
        for i in range(weights.shape[1]):
            if weights[p, i] > 0:
                for side, sign in enumerate((1.0, -1.0)):
                    a = scaled(sign, row(directions[p], i))
                    turned = _farthest(a, normal, bounds, arcs, count)
                    for j in range(3):
                        extremes[p, side, i, j] = sign * weights[p, i] * turned[j]
    return extremes


def gain_bounds(problem: Problem, normal: Array) -> GainBounds:
    """Eq. (34) at normals (P, 3). A lower bound stops at zero, as a gain does.

    As printed, (34b) and (34c) hold Γᵢ at the nominal pose, which breaks (34a) for an LED that can
    leave the view. With `problem.true_bounds` the lower bound of such an LED is 0.
    """
    in_view = problem.weights * (problem.gains(normal) > 0)
    extremes = _extreme_directions(in_view, problem.directions, normal, problem.jitter)
    extremes = extremes.swapaxes(0, 1)
    values = np.einsum("spni,pi->spn", extremes, normal)
    if problem.true_bounds:
        leaves_view = values[0] < problem.weights * (problem.cos_fov + 1e-9)
        values[0, leaves_view], extremes[0, leaves_view] = 0, 0
    extremes[values < 0] = 0
    lower, upper = np.maximum(values, 0)
    return GainBounds(lower, upper, extremes.mean(axis=0))
