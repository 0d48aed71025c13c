"""Judge a claim from several estimates, each with its 95% interval."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from vlcbo.notebook import Recorder


def judge(
    record: Recorder,
    name: str,
    statement: str,
    estimates: Mapping[str, Sequence[float]],
    threshold: float,
    *,
    is_outage: bool = False,
    above: bool = False,
    figure: str | None = None,
) -> None:
    """Record the claim that each of some ratios of power, or outages, is below a threshold.

    Parameters
    ----------
    record : Recorder
        Where the verdict goes.
    name, statement : str
        The claim's key, and its words.
    estimates : dict
        For the words of each case, such as "at 0.1 s": the value, and the two ends of its interval.
    threshold : float
        The claim holds if every interval is below this, and fails if one is above.
    is_outage : bool
        Whether the values are outages in percent. Otherwise they are ratios of power.
    above : bool
        Claim that they are above the threshold instead.
    figure : str, optional
        The name of the figure that shows them.
    """
    quantity = "the outage" if is_outage else "the ratio of the powers"
    unit = "%" if is_outage else ""
    cases = [f"{_in_words(estimate, unit)} {case}" for case, estimate in estimates.items()]
    measured = f"{quantity} is {'; '.join(cases)}" if cases else ""

    _, low, high = np.reshape(list(estimates.values()), (-1, 3)).T
    if above:
        record.claim_below(name, statement, -high, -low, -threshold, measured, figure=figure)
    else:
        record.claim_below(name, statement, low, high, threshold, measured, figure=figure)


def _in_words(estimate: Sequence[float], unit: str) -> str:
    """A value with its interval, such as "0.42% (0.12 to 1.05)"."""
    value, low, high = estimate
    if not math.isfinite(value):
        return "unknown, as a scheme sends nothing or cannot reach the target,"
    interval = f"{max(low, 0):.3g} to {high:.3g}" if math.isfinite(high) else "no interval"
    return f"{value:.3g}{unit} ({interval})"
