"""The least drive for an array of fixed PDs, whose scaled gains are G (P, M, N).

Each function gives the drive (P, N), which is zero where there is none, and a bound (P,) that no
drive's cost ‖x‖² is below. docs/receivers.md has the argument.
"""

import numpy as np

from vlcbo.checks import Array, Mask

GAP = 1e-6
MAX_PRICES = 60  # the gap falls about fourfold with each


def best_pd(gains: Array) -> tuple[Array, Array]:
    """The cheapest of the M optima of (23), x = min(1, μg)."""
    drive, cost = np.zeros(gains.shape), np.full(gains.shape[:2], np.inf)
    able = gains.sum(axis=2) >= 1
    each = gains[able]
    level = 1 / _square(each)
    rows = np.flatnonzero(level * each.max(axis=1) > 1)
    while len(rows):
        full = level[rows, None] * each[rows] >= 1
        rest = _square(each[rows] * ~full)
        raised = (1 - (each[rows] * full).sum(axis=1)) / np.where(rest > 0, rest, np.inf)
        rising = raised > level[rows]
        rows = rows[rising]
        level[rows] = raised[rising]
    drive[able] = filled = np.minimum(1, level[:, None] * each)
    cost[able] = _square(filled)
    return drive[np.arange(len(gains)), cost.argmin(axis=1)], cost.min(axis=1) * (1 - 1e-12)


def all_pds(gains: Array) -> tuple[Array, Array]:
    """Maximum-ratio combining: minimise ‖x‖² subject to ‖Gx‖² ≥ 1 and 0 ≤ x ≤ 1."""
    drive, bound = np.zeros_like(gains[:, 0]), np.full(len(gains), np.inf)
    able = _square(gains.sum(axis=2)) >= 1
    gains = gains[able]
    # Without the limit the answer is G's top singular vector, which G ≥ 0 lets us take as ≥ 0.
    values, vectors = np.linalg.eigh(gains @ gains.transpose(0, 2, 1))
    found = _back(gains, np.abs(vectors[..., -1]))
    found /= np.sqrt(_square(_signals(gains, found)))[:, None]
    least, peak = 1 / values[:, -1], found.max(axis=1)
    hot = peak > 1
    found[hot], least[hot] = _saturated(gains[hot], found[hot] / peak[hot, None], least[hot])
    drive[able], bound[able] = found, least * (1 - 1e-12)
    return drive, bound


def _saturated(gains: Array, weak: Array, bound: Array) -> tuple[Array, Array]:
    """Close in on the optimum from two drives, each the cheapest for its own signal.

    The signal of `weak` is below 1 and that of `strong` is not. Signal is concave in x² and cost is
    linear, so a mix of their squares is feasible. The slope between them is the next price to try.
    Mixing also spans the jump where a group of LEDs that shares no PD with the rest comes on.
    """
    drive, rows = np.empty_like(weak), np.arange(len(gains))
    full = gains.max(axis=1) > 0
    strong, price = full.astype(float), np.full(len(gains), np.inf)
    for _ in range(MAX_PRICES):
        low, high = _square(_signals(gains, weak)), _square(_signals(gains, strong))
        span = np.maximum(high - low, 1e-300)
        share = np.clip((1 - low) / span, 0, 1)[:, None]
        mix = np.sqrt(weak**2 + share * (strong**2 - weak**2))
        drive[rows] = mix = np.minimum(mix, 1)
        left = (_square(mix) > bound[rows] * (1 + GAP / 2)) & (high > low)
        if not left.any():
            break
        rows, full = rows[left], full[left]
        gains, weak, strong, price, span = (a[left] for a in (gains, weak, strong, price, span))
        slope = np.minimum((_square(strong) - _square(weak)) / span, price)
        tried, still_full = _at_price(gains, slope, strong, full)
        signals = _signals(gains, tried)
        # The dual value, less what rounding could add to it when the price is huge.
        rent = np.maximum(slope[:, None] * _back(gains, signals) - 1, 0).sum(axis=1)
        bound[rows] = np.maximum(bound[rows], slope * (1 - 1e-14) - rent)
        enough = _square(signals) >= 1
        strong[enough], full[enough] = tried[enough], still_full[enough]
        price[enough], weak[~enough] = slope[enough], tried[~enough]
    return drive, bound


def _at_price(gains: Array, price: Array, above: Array, full: Mask) -> tuple[Array, Mask]:
    """The greatest x = min(1, price·GᵀGx), which minimises ‖x‖² − price·‖Gx‖², and where it is 1.

    `above` and `full` are the same for a higher price. Plain iteration can take millions of steps.
    Here each pass takes LEDs off their limit for good, and solves for the free ones exactly.
    """
    drive, rows = above.copy(), np.arange(len(gains))
    # The margin keeps the system regular at the very price at which a group of LEDs comes on.
    edge = 1 - 1e-10
    full = full & (price[:, None] * _back(gains, _signals(gains, drive)) >= edge)
    while len(rows):
        some, held, mu = gains[rows], full[rows], price[rows, None]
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
