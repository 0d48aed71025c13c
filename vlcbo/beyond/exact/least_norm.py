"""The minimum-norm vector that meets linear constraints, which are added one at a time.

This is the dual active-set method of Goldfarb and Idnani for the identity Hessian. The robust
search calls it thousands of times a pose from compiled code, which cannot call a library
solver. The norm only grows as constraints are added, so each iterate gives a lower bound.
"""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import compiled
from vlcbo.solvers.sphere import square

# A workspace for n unknowns is four square blocks: the active constraints, an orthonormal basis
# of them, their coordinates in that basis, and a block whose first rows are these vectors.
_ROWS, _BASIS, _COORDINATES, _VECTORS = range(4)
_MULTIPLIERS, _STEP, _TAGS = range(3)


@compiled
def new_workspace(unknowns: int) -> Array:
    return np.empty((4, unknowns + 2, unknowns + 2))


@compiled
def _orthogonalise(work: Array, k: int, size: int) -> float:
    """Extend the basis by row `k`; return the length of its part outside the earlier rows."""
    whole = 0.0
    for i in range(size):
        work[_BASIS, k, i] = work[_ROWS, k, i]
        whole += square(work[_ROWS, k, i])
    for j in range(k):
        work[_COORDINATES, j, k] = 0.0
    for _ in range(2):  # twice, because nearly parallel constraints leave a rounding error
        for j in range(k):
            shared = 0.0
            for i in range(size):
                shared += work[_BASIS, j, i] * work[_BASIS, k, i]
            for i in range(size):
                work[_BASIS, k, i] -= shared * work[_BASIS, j, i]
            work[_COORDINATES, j, k] += shared
    rest = 0.0
    for i in range(size):
        rest += square(work[_BASIS, k, i])
    length = math.sqrt(rest) if rest > 1e-22 * whole else 0.0
    for i in range(size):
        work[_BASIS, k, i] = work[_BASIS, k, i] / length if length else 0.0
    work[_COORDINATES, k, k] = length
    return length


@compiled
def impose(x: Array, constraint: Array, target: float, work: Array, active: int, tag: int) -> int:
    """Add the violated constraint constraintᵀx ≥ `target`, and move `x` to the new optimum.

    Start from x = 0 and `active` = 0. Returns the new number of active constraints, or -1 if
    they cannot all hold. `binding` gives the `tag` back.
    """
    size = len(x)
    multiplier = 0.0
    while True:
        shortfall = target
        for i in range(size):
            work[_ROWS, active, i] = constraint[i]
            shortfall -= constraint[i] * x[i]
        length = _orthogonalise(work, active, size)
        full = shortfall / (length * length) if length else math.inf
        partial, leaving = math.inf, -1
        for j in range(active - 1, -1, -1):
            rate = work[_COORDINATES, j, active]
            for k in range(j + 1, active):
                rate -= work[_COORDINATES, j, k] * work[_VECTORS, _STEP, k]
            rate /= work[_COORDINATES, j, j]
            work[_VECTORS, _STEP, j] = rate
            if rate > 0 and work[_VECTORS, _MULTIPLIERS, j] < partial * rate:
                partial, leaving = work[_VECTORS, _MULTIPLIERS, j] / rate, j
        step = min(full, partial)
        if not step < math.inf:
            return -1
        for i in range(size):
            x[i] += step * length * work[_BASIS, active, i]
        for j in range(active):
            work[_VECTORS, _MULTIPLIERS, j] -= step * work[_VECTORS, _STEP, j]
        multiplier += step
        if full <= partial:
            work[_VECTORS, _MULTIPLIERS, active] = multiplier
            work[_VECTORS, _TAGS, active] = tag
            return active + 1
        active -= 1
        for j in range(leaving, active):
            work[_VECTORS, _MULTIPLIERS, j] = work[_VECTORS, _MULTIPLIERS, j + 1]
            work[_VECTORS, _TAGS, j] = work[_VECTORS, _TAGS, j + 1]
            for i in range(size):
                work[_ROWS, j, i] = work[_ROWS, j + 1, i]
            _orthogonalise(work, j, size)


@compiled
def binding(work: Array, k: int) -> tuple[int, float]:
    """The tag and the multiplier of the `k`th active constraint."""
    return int(work[_VECTORS, _TAGS, k]), work[_VECTORS, _MULTIPLIERS, k]
