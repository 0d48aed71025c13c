"""95% intervals for series whose neighbours are alike, from blocks that are nearly independent.

Each function gives the estimate, and the low and the high end of its interval.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from vlcbo import checks
from vlcbo.checks import Array

LEAST_BLOCKS = 5  # fewer tell too little of their own spread, so the interval is everything
_DRAWS = 2000


def block_means(values: ArrayLike, blocks: int) -> Array:
    """The means (..., blocks) of consecutive, nearly equal parts of `values` (..., T)."""
    series = np.asarray(values)
    parts = np.array_split(series, checks.whole("blocks", blocks, 1), axis=-1)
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
        worth = np.fmin(share * (1 - share) / variance, trials)
    hits, rest = worth * share, worth * (1 - share)
    low = np.where(hits > 0, special.betaincinv(hits, rest + 1, 0.025), 0)
    return share, low, np.where(rest > 0, special.betaincinv(hits + 1, rest, 0.975), 1)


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
