"""95% intervals: for independent cases, and from blocks for series whose neighbours are alike.

Each function gives the estimate, and the low and the high end of its interval.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vlcbo import checks
from vlcbo.checks import Array

LEAST_BLOCKS = 5  # fewer tell too little of their own spread, so the interval is everything
_DRAWS = 2000
_BURST = 8  # events, at least, in the burst that has not been seen


class Share(NamedTuple):
    """How often a statement holds. It prints as "91.2% (89.1% to 93.0%)"."""

    share: float  # of `cases`; NaN if there is none
    low: float
    high: float
    cases: int  # those that applied, ties included
    ties: int
    unservable: int  # not among the cases

    def __str__(self) -> str:
        return f"{self.share:.1%} ({self.low:.1%} to {self.high:.1%})" if self.cases else "none"


def clopper_pearson(hits: Array | float, rest: Array | float) -> tuple[Array, Array]:
    """The two ends alone of the exact interval for `hits` out of `hits + rest` trials."""
    with special.errstate(domain="ignore"):  # where a count is 0, and that end is 0 or 1
        low = np.where(hits > 0, special.betaincinv(hits, rest + 1, 0.025), 0.0)
        high = np.where(rest > 0, special.betaincinv(hits + 1, rest, 0.975), 1.0)
    return low, high


def share_of(holds: ArrayLike, *, ties: ArrayLike = False, unservable: ArrayLike = False) -> Share:
    """The share of independent cases in which a statement `holds`, by Clopper and Pearson.

    A tie counts against it. An unservable case is counted apart. Neither is ever a success.
    """
    true, tied, lost = (
        np.ravel(mask).astype(bool) for mask in np.broadcast_arrays(holds, ties, unservable)
    )
    cases, hits = int((~lost).sum()), int((true & ~tied & ~lost).sum())
    low, high = clopper_pearson(hits, cases - hits)
    share = hits / cases if cases else np.nan
    return Share(share, float(low), float(high), cases, int((tied & ~lost).sum()), int(lost.sum()))


def standing(share: float, low: float, high: float) -> str:
    """Whether a claim holds "always", "mostly" or "seldom", or that is "undecided"."""
    if share == 1:
        return "always"
    return "mostly" if low >= 0.5 else "seldom" if high < 0.5 else "undecided"


def median_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The median of independent `values`, between two order statistics. NaN is left out."""
    flat = np.ravel(np.asarray(values, dtype=float))
    ranked = np.concatenate([[-np.inf], np.sort(flat[~np.isnan(flat)]), [np.inf]])
    size = len(ranked) - 2
    rank = np.count_nonzero(special.bdtr(np.arange(size), size, 0.5) <= 0.025)
    median = np.median(ranked[1:-1]) if size else np.nan
    return float(median), float(ranked[rank]), float(ranked[-1 - rank])


def block_means(values: ArrayLike, blocks: int) -> Array:
    """The means (..., blocks) of consecutive, nearly equal parts of `values` (..., T)."""
    series = np.asarray(values)
    parts = np.array_split(series, checks.integer("blocks", blocks, 1), axis=-1)
    return np.stack([part.mean(axis=-1) for part in parts], axis=-1)


def share_interval(shares: ArrayLike, trials: float) -> tuple[Array, Array, Array]:
    """A share of time, from its value in each block (..., B).

    This is Clopper and Pearson's interval at the number of independent trials that would scatter
    as the blocks do (Korn and Graubard, Survey Methodology 24, 1998). That number is at most
    `trials`, which keeps the interval open when no block has an event.
    """
    values = checks.numbers("shares", shares, least=0, most=1)
    trials = checks.number("trials", trials, above=0)
    share, blocks = values.mean(axis=-1), values.shape[-1]
    if blocks < LEAST_BLOCKS:
        return share, np.zeros_like(share), np.ones_like(share)
    widening = special.stdtrit(blocks - 1, 0.975) / special.ndtri(0.975)
    variance = values.var(axis=-1, ddof=1) / blocks * widening**2
    with np.errstate(divide="ignore", invalid="ignore"):
        effective_trials = np.fmin(share * (1 - share) / variance, trials)
    return share, *clopper_pearson(effective_trials * share, effective_trials * (1 - share))


def burst_interval(
    events: float, squares: float, blocks: float, size: int, burst: float = 0
) -> tuple[float, ...]:
    """A share of rare `events` in independent `blocks` of `size` trials, where they come in bursts.

    `squares` is the sum of the squares of the blocks' counts. The method is `share_interval`'s.
    Few events say little of a burst's length, so that is estimated as if one more burst had come.
    That one has `burst` events, if the caller knows that bursts can be long.
    """
    trials = blocks * size
    share = events / trials
    burst = max(burst, _BURST)
    widening = special.stdtrit(blocks - 1, 0.975) / special.ndtri(0.975)
    variance = (squares - events**2 / blocks) * blocks / (blocks - 1) * widening**2
    design_effect = (variance + burst**2) / (events * (1 - share) + burst)
    effective_trials = trials / max(design_effect, 1)
    low, high = clopper_pearson(effective_trials * share, effective_trials * (1 - share))
    return share, float(low), float(high)


def resampled_interval(statistic: Callable[..., Array], *series: ArrayLike) -> tuple[float, ...]:
    """A `statistic` of the means of some `series` (..., B), by resampling their blocks together.

    The statistic gets one array (..., D) for each series and gives D values, which may be
    infinite. The percentiles are widened for few blocks (Hesterberg, Am. Stat. 69, 2015).
    """
    arrays = [np.asarray(each, dtype=float) for each in series]
    blocks = arrays[0].shape[-1]
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _DRAWS)
    weights = np.vstack([np.ones(blocks), draws]).T / blocks
    with np.errstate(divide="ignore", invalid="ignore"):
        values = statistic(*(each @ weights for each in arrays))
    if blocks < LEAST_BLOCKS or np.isnan(values).any():
        return float(values[0]), -np.inf, np.inf
    tail = special.ndtr(np.sqrt(blocks / (blocks - 1)) * special.stdtrit(blocks - 1, 0.025))
    low, high = np.quantile(values[1:], [tail, 1 - tail], method="nearest")
    return float(values[0]), float(low), float(high)
