"""Compare the curves of the paper's method with the global optimum, and say how they differ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vlcbo import checks, result
from vlcbo.checks import Array, Mask
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.optimise import METHODS, design
from vlcbo.request import check_jitter
from vlcbo.result import Design

NOTICEABLE = 0.01  # a figure shows the optimum where the paper's method is further above it
LARGE = 0.1  # further above than this, a curve can cross its neighbour's optimum
MAX_ROBUST_LEDS = 100  # in a larger room the robust optimum is too slow to compute unasked

_STEADY_ALGORITHM = "Algorithm 2"
_REASONS = {
    result.NO_LIGHT: "no light can be reached",
    result.TOO_LITTLE_DRIVE: "the LEDs are too weak for the rate",
    result.TOO_MUCH_JITTER: "the angle errors are too large for the rate",
}


@dataclass(frozen=True)
class Curves:
    """One figure's curves. Each table has a row for each x, and a column for each curve."""

    paper: pd.DataFrame  # by Algorithm 2 or 3; infinite where nothing is served
    optimum: pd.DataFrame  # NaN where it was not computed
    excess: pd.DataFrame  # the paper's power over the optimum's, less 1
    method: str  # which of the two the user asked to see
    algorithm: str  # the name of the paper's method
    why_empty: str  # what to write into a figure that has no data

    @property
    def table(self) -> pd.DataFrame:
        """The curves that were asked for."""
        return self.paper if self.method == "paper" else self.optimum

    @property
    def worst_excess(self) -> float:
        """The largest excess of the curves that were asked for."""
        return float(self.excess.to_numpy().max()) if self.method == "paper" else 0.0

    @property
    def plotted(self) -> pd.DataFrame:
        """`table`, and the optimum if the figure shows it."""
        if self.worst_excess <= NOTICEABLE:
            return self.table
        return self.table.join(self.optimum.dropna(axis=1, how="all").add_prefix("optimum "))

    def along(self, iterations: pd.DataFrame) -> pd.DataFrame:
        """For curves of one row: the powers of `iterations`, and the optimum if it is shown."""
        return iterations.assign(**self.plotted.iloc[0].drop(self.paper.columns))

    def map(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> Curves:
        """The same curves, with `change` applied to the paper's table and to the optimum's."""
        paper = change(self.paper)
        excess = self.excess.reindex(columns=paper.columns, fill_value=0.0)
        return replace(self, paper=paper, optimum=change(self.optimum), excess=excess)

    @property
    def remark(self) -> str:
        """What a caption must say about the optimum. Empty if there is nothing to say."""
        if self.method == "exact":
            return "The curves are the global optimum. The claims judge the paper's own method."
        if self.worst_excess <= NOTICEABLE:
            return ""
        excess = self.excess.to_numpy()
        largest = excess[np.isfinite(excess)].max(initial=0)
        sentences = []
        if largest > NOTICEABLE:
            percent = f"{largest:.0%}" if largest > LARGE else f"{largest:.1%}"
            sentences.append(
                f"At the points compared, {self.algorithm} needs up to {percent} more power "
                "than the global optimum."
            )
        if np.isinf(excess).any():
            sentences.append("Only the optimum serves some of the points.")
        sentences.append("The method is local: it does not turn toward an LED that is out of view.")
        if self.worst_excess > LARGE and len(self.paper) > 1:
            sentences.append(
                "So a curve dips where the method must start from another normal that sees better "
                "LEDs, and rises again where it does not."
            )
        if self.optimum.isna().all().any():
            sentences.append("Only the perfect curves are compared.")
        elif self.algorithm != _STEADY_ALGORITHM:
            sentences.append("A robust design also pays for its ellipsoid of gains.")
        return " ".join(sentences)


class Optimum:
    """Finds the global optimum beside the paper's curves, in one room.

    Parameters
    ----------
    scenario : Scenario
        The room.
    method : {"paper", "exact"}
        Which of the two the figures are to show.
    """

    def __init__(self, scenario: Scenario, method: str) -> None:
        self._scenario = scenario
        self._method = checks.choice("method", method, METHODS)

    def beside(
        self,
        designs: Design,
        pose: Pose,
        sweep: dict[str, Any],
        x: pd.Index,
        names: Sequence[str],
        *,
        first: ArrayLike | None = None,
    ) -> Curves:
        """Put the optimum beside the `designs` that the paper's method gave.

        A search for every point would take longer than the rest of the notebook. So some points
        are compared first, and the others only if one of those is over 10% above its optimum.

        Parameters
        ----------
        designs : Design, shape (..., K)
            From `design(scenario, pose, **sweep, method="paper")`.
        pose : Pose
            As given to `design`.
        sweep : dict
            Its arguments `rate` and `max_tilt_deg`, and `jitter_deg` if there is jitter.
        x : pandas.Index, length K
            The figure's horizontal axis.
        names : sequence of str
            One for each curve, in the order of the leading axes.
        first : array_like of bool, optional
            The points to compare first. By default, those without jitter.

        Returns
        -------
        curves : Curves
            Powers in A².
        """
        shape = designs.shape
        poses = pose.flattened(shape)
        rates = np.broadcast_to(sweep["rate"], shape).ravel()
        tilts = np.broadcast_to(sweep["max_tilt_deg"], shape).ravel()
        boxes = check_jitter(sweep.get("jitter_deg", 0))
        boxes = np.broadcast_to(boxes, (*shape, 3)).reshape(-1, 3)
        steady: Mask = np.count_nonzero(boxes, axis=1) == 0
        power = designs.power.ravel()
        least = np.full(power.shape, np.nan)

        def search(rows: Mask, **options: Any) -> None:
            if rows.any():
                least[rows] = design(
                    self._scenario,
                    poses[rows],
                    rate=rates[rows],
                    max_tilt_deg=tilts[rows],
                    jitter_deg=boxes[rows],
                    **options,
                ).power

        if self._method == "exact":
            search(np.full(power.shape, True))
        else:
            quick_enough = steady | (len(self._scenario.leds) <= MAX_ROBUST_LEDS)
            chosen = steady if first is None else np.broadcast_to(first, shape).ravel()
            search(quick_enough & chosen, gap=NOTICEABLE)
            if _excess(power, least).max() > LARGE:
                search(quick_enough & ~chosen, gap=NOTICEABLE)

        def table(values: Array) -> pd.DataFrame:
            return pd.DataFrame(values.reshape(len(names), len(x)).T, x, list(names))

        return Curves(
            paper=table(power),
            optimum=table(least),
            excess=table(_excess(power, least)),
            method=self._method,
            algorithm=_STEADY_ALGORITHM if steady.all() else "the paper's method",
            why_empty=_why_unserved(designs),
        )


def _excess(power: Array, least: Array) -> Array:
    """How far `power` is above `least`, as a fraction; 0 where `least` is unknown or unserved."""
    return np.divide(power, least, out=np.ones_like(power), where=np.isfinite(least)) - 1


def _why_unserved(designs: Design) -> str:
    statuses = set(np.ravel(designs.status))
    reasons = [words for status, words in _REASONS.items() if status in statuses]
    return f"Nothing in this figure can be served: {', or '.join(reasons)}."
