"""Random functions of continuous time. Sampling one more finely, or for longer, changes nothing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vlcbo.checks import Array

SPLINE_SPARE_POINTS = 5  # beyond the whole part of the last place: a cubic needs 4, and 1 is spare
_LAG = 2  # noise is the difference of draws this far apart
_PHASE_DRIFT = 2  # radians, by which an oscillation wanders from a regular one
_PHASE_DRIFT_PERIODS = 3  # within about so many of its periods


def spline(points: Array, at: Array) -> Array:
    """The cubic B-spline that passes near `points[k + 1]` at k, and never leaves their hull."""
    from scipy.interpolate import BSpline

    degree = 3
    knots = np.arange(-degree, len(points) + 1, dtype=float)
    return BSpline(knots, points, degree)(at)


class Noise(NamedTuple):
    """Smooth noise with a mean of 0."""

    spacing_s: float  # between independent values
    deviation: float  # of those values

    def draw(self, rng: np.random.Generator, times_s: Array) -> Array:
        """Its values at `times_s`. It has its own generator, so its length shifts no other draw."""
        (own_rng,) = rng.spawn(1)
        count = int(times_s.max() / self.spacing_s) + SPLINE_SPARE_POINTS
        draws = own_rng.standard_normal(count + _LAG)
        # Differences have no slow drift, so that a short walk has the right mean.
        points = (draws[_LAG:] - draws[:-_LAG]) / math.sqrt(2)
        return self.deviation * spline(points, times_s / self.spacing_s)


def irregular_phase(rng: np.random.Generator, times_s: Array, period_s: float) -> Array:
    """The phase of an irregular oscillation, whose power (unlike noise) is equal in every walk."""
    drift = Noise(_PHASE_DRIFT_PERIODS * period_s, _PHASE_DRIFT).draw(rng, times_s)
    return 2 * np.pi * (times_s / period_s + rng.uniform()) + drift


class Oscillation(NamedTuple):
    """A sine with an `irregular_phase`."""

    period_s: float
    amplitude: float
    mean: float = 0.0

    def draw(self, rng: np.random.Generator, times_s: Array) -> Array:
        """Its values at `times_s`."""
        return self.mean + self.amplitude * np.sin(irregular_phase(rng, times_s, self.period_s))
