"""A claim as comparisons, and what they add up to in each case."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.checks import Array, Mask
from vlcbo.intervals import Share, share_of

# What a comparison, and then a whole case, comes to.
AGREES, TIE, REVERSED, UNSERVABLE, VOID = range(5)
ROUNDING = 1e-6


class Comparisons(NamedTuple):
    """K comparisons in each case of a batch (...)."""

    results: np.ndarray  # (..., K): AGREES, TIE, REVERSED, or VOID if there is nothing to compare
    served: Mask  # (...): every design that is compared exists


def _flat(results: np.ndarray, served: Mask, axes: int) -> Comparisons:
    shape = (*results.shape[: results.ndim - axes], -1)
    served = np.broadcast_to(served, results.shape)
    return Comparisons(results.reshape(shape), np.asarray(served.reshape(shape).all(axis=-1)))


def lower(first: Array, second: Array, axes: int = 1) -> Comparisons:
    """Is `first` below `second` by more than rounding? One case fills the last `axes`."""
    first, second = np.broadcast_arrays(first, second)
    here, there = np.isfinite(first), np.isfinite(second)
    kinds = [~here & ~there, first < second * (1 - ROUNDING), second < first * (1 - ROUNDING)]
    return _flat(np.select(kinds, [VOID, AGREES, REVERSED], TIE), here & there, axes)


def true(tests: Mask, served: ArrayLike = True, axes: int = 1) -> Comparisons:
    """Plain `tests`, which mean something only where a design is `served`."""
    there = np.asarray(served)
    return _flat(np.where(there, np.where(tests, AGREES, REVERSED), VOID), there, axes)


@dataclass(frozen=True, eq=False)
class Claim:
    """A statement of the paper, judged in one case or in a batch."""

    name: str
    statement: str
    comparisons: Comparisons
    value: Array | None = None  # what was measured on the way
    paper_room: bool = False  # it names places, so it means nothing in another room
    calibrated: bool = False

    @property
    def tests(self) -> Mask:
        """For each comparison that could be made, whether it is strictly as the claim says."""
        results = self.comparisons.results
        return results[results != VOID] == AGREES

    @property
    def agrees(self) -> Mask:
        """Like `tests`, but a tie agrees too, provided that some comparison is strict."""
        results = self.comparisons.results
        return (results[results != VOID] != REVERSED) & self.tests.any()

    @property
    def against(self) -> np.ndarray:
        """How many comparisons (...) are the wrong way round, ties apart."""
        return np.count_nonzero(self.comparisons.results == REVERSED, axis=-1)

    @property
    def outcomes(self) -> np.ndarray:
        """What each case (...) comes to. A reversal counts even if another design is missing.

        A case holds if no comparison is the wrong way round and at least one is strict, so a
        curve that falls and then levels off agrees with "falls". It ties if all of them tie.
        """
        results, served = self.comparisons
        tied, held = (results == TIE).any(axis=-1), (results == AGREES).any(axis=-1)
        kinds = [self.against > 0, ~served, held, tied]
        return np.select(kinds, [REVERSED, UNSERVABLE, AGREES, TIE], VOID)

    @property
    def words(self) -> np.ndarray:
        """The `outcomes` (...) as text."""
        return np.array(["holds", "ties", "fails", "unservable", "not applicable"])[self.outcomes]

    @property
    def missed(self) -> Array:
        """For each case (...): 0 if the claim holds, 1 if it fails or ties, and else NaN."""
        return np.array([0, 1, 1, np.nan, np.nan])[self.outcomes]

    @property
    def share(self) -> Share:
        """How often it holds. `ties` counts the cases that have some tie and no reversal."""
        found, tied = self.outcomes, (self.comparisons.results == TIE).any(axis=-1)
        ties = np.count_nonzero(tied & np.isin(found, [AGREES, TIE]))
        found = found[found != VOID]
        return share_of(found == AGREES, unservable=found == UNSERVABLE)._replace(ties=int(ties))
