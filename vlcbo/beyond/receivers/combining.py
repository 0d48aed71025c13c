"""The least drive for an array of fixed PDs, whose scaled gains are G (P, M, N).

Each function returns the drive (P, N), which is zero where the pose is infeasible, and a lower
bound (P,) on the cost ‖x‖². docs/receivers.md has the argument.
"""

import numpy as np

from vlcbo.checks import Array, Mask

GAP = 1e-6
MAX_ITERATIONS = 60  # the gap falls about fourfold with each


def best_pd(gains: Array) -> tuple[Array, Array]:
    """Selection combining: the best of the M optima of (23), x = min(1, μg)."""
    drive, cost = np.zeros(gains.shape), np.full(gains.shape[:2], np.inf)
    feasible = gains.sum(axis=2) >= 1
    each = gains[feasible]
    level = 1 / _square(each)
    rows = np.flatnonzero(level * each.max(axis=1) > 1)
    while len(rows):
        full = level[rows, None] * each[rows] >= 1
        rest = _square(each[rows] * ~full)
        raised = (1 - (each[rows] * full).sum(axis=1)) / np.where(rest > 0, rest, np.inf)
        rising = raised > level[rows]
        rows = rows[rising]
        level[rows] = raised[rising]
    drive[feasible] = filled = np.minimum(1, level[:, None] * each)
    cost[feasible] = _square(filled)
    return drive[np.arange(len(gains)), cost.argmin(axis=1)], cost.min(axis=1) * (1 - 1e-12)


def all_pds(gains: Array) -> tuple[Array, Array]:
    """Maximum-ratio combining: minimise ‖x‖² subject to ‖Gx‖² ≥ 1 and 0 ≤ x ≤ 1."""
    drive, bound = np.zeros_like(gains[:, 0]), np.full(len(gains), np.inf)
    feasible = _square(gains.sum(axis=2)) >= 1
    gains = gains[feasible]
    # Without the limit the answer is G's top singular vector, which G ≥ 0 lets us take as ≥ 0.
    values, vectors = np.linalg.eigh(gains @ gains.transpose(0, 2, 1))
    found = _back(gains, np.abs(vectors[..., -1]))
    found /= np.sqrt(_square(_signals(gains, found)))[:, None]
    least, peak = 1 / values[:, -1], found.max(axis=1)
    over = peak > 1
    found[over], least[over] = _saturated(gains[over], found[over] / peak[over, None], least[over])
    drive[feasible], bound[feasible] = found, least * (1 - 1e-12)
    return drive, bound


def _saturated(gains: Array, weak: Array, bound: Array) -> tuple[Array, Array]:
    """Approach the optimum from two drives, each of which has the least cost for its own signal.

    The signal of `weak` is below 1 and that of `strong` is not. Signal is concave in x² and cost is
    linear, so an interpolation of their squares is feasible. The slope between them is the next
    multiplier. This also covers the jump where a group of LEDs with PDs of its own switches on.
    """
    drive, rows = np.empty_like(weak), np.arange(len(gains))
    full = gains.max(axis=1) > 0
    strong, dual = full.astype(float), np.full(len(gains), np.inf)
    for _ in range(MAX_ITERATIONS):
        low, high = _square(_signals(gains, weak)), _square(_signals(gains, strong))
        span = np.maximum(high - low, 1e-300)
        share = np.clip((1 - low) / span, 0, 1)[:, None]
        mix = np.sqrt(weak**2 + share * (strong**2 - weak**2))
        drive[rows] = mix = np.minimum(mix, 1)
        left = (_square(mix) > bound[rows] * (1 + GAP / 2)) & (high > low)
        if not left.any():
            break
        rows, full = rows[left], full[left]
        gains, weak, strong, dual, span = (a[left] for a in (gains, weak, strong, dual, span))
        slope = np.minimum((_square(strong) - _square(weak)) / span, dual)
        tried, still_full = _at_multiplier(gains, slope, strong, full)
        signals = _signals(gains, tried)
        # The dual value, less what rounding could add to it when the multiplier is very large.
        limit_term = np.maximum(slope[:, None] * _back(gains, signals) - 1, 0).sum(axis=1)
        bound[rows] = np.maximum(bound[rows], slope * (1 - 1e-14) - limit_term)
        enough = _square(signals) >= 1
        strong[enough], full[enough] = tried[enough], still_full[enough]
        dual[enough], weak[~enough] = slope[enough], tried[~enough]
    return drive, bound


def _at_multiplier(gains: Array, dual: Array, above: Array, full: Mask) -> tuple[Array, Mask]:
    """The greatest x = min(1, μGᵀGx), which minimises ‖x‖² − μ‖Gx‖², and where it is 1.

    `above` and `full` are the same for a higher μ. Plain iteration can take millions of steps.
    Here each pass takes LEDs off their limit permanently, and solves for the free ones exactly.
    """
    drive, rows = above.copy(), np.arange(len(gains))
    # The margin keeps the system non-singular at the μ at which a group of LEDs switches on.
    edge = 1 - 1e-10
    full = full & (dual[:, None] * _back(gains, _signals(gains, drive)) >= edge)
    while len(rows):
        some, held, mu = gains[rows], full[rows], dual[rows, None]
        free = some * (mu * ~held)[:, None]
        system = np.eye(gains.shape[1]) - free @ some.transpose(0, 2, 1)
        signals = np.linalg.solve(system, _signals(some, held.astype(float))[..., None])
        wanted = mu * _back(some, signals[..., 0].astype(float))
        drive[rows] = np.where(held, 1, wanted.clip(0, 1))
        full[rows] = held & (wanted >= edge)
        rows = rows[(held & (wanted < edge)).any(axis=1)]
    return drive, full


def _signals(gains: Array, drive: Array) -> Array:
    return np.einsum("pmn,pn->pm", gains, drive)


def _back(gains: Array, signals: Array) -> Array:
    return np.einsum("pmn,pm->pn", gains, signals)


def _square(rows: Array) -> Array:
    return np.einsum("pi,pi->p", rows, rows)
