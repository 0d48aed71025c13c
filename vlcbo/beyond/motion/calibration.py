"""Learn from measured rates how the real link differs from the model.

Two things are learnt: a factor on each LED's gain, and how far the edges of the body's shadow and
of the field of view lie from where the model puts them. docs/moving.md has the method. A signal is
an amplitude, in units of the one that the rate needs. Its errors are relative.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from vlcbo.beyond.motion.reports import ReportErrors
from vlcbo.checks import Array, Mask

# The factors on the gains.
_PRIOR = 0.07  # the deviation of each factor at first, and of their common part: an LED's tolerance
_AGEING = 1e-6  # variance a second of a factor's constant part, so that it never stops learning
_DRIFT_S = 2.0  # how long an error of the pose sensors lasts
_LEDS_IN_USE = 2  # about so many share a signal, so each has that many times its variance
_LEAST_SIGNAL = 0.1  # a weaker signal, modelled or measured, says more of an edge than of a factor
_OUTLIER = 3.0  # deviations, beyond which a report counts for less
_UNMODELLED = 0.1  # of the error's variance, the share that no factor explains

# The size of the model's error.
_LEAST_SCALE = 0.002  # keeps a small margin even where the model has been exact
_SCALE_S = 5.0  # the memory for the error as measured: short, to follow a change of the room
_CLIP = 5.0  # deviations: one wrong edge must not set the margin for long
_NOISE_ALLOWANCE = 2.0  # times the noise's variance is taken off, as 5 s of noise scatter widely
_DRIFT_MEMORY_S = 60.0  # the memory for the error under noise, which takes many reports to see
_RECENT_S = 0.4  # each error is compared with the mean of so long before it, well within a drift
_FIRST_DRIFT, _FIRST_DRIFT_S = 0.02, 5.0  # a guess at that error, and the time that it counts for
_HIDDEN_BY_NOISE, _HIDDEN_BY_STEP = 0.08, 0.08  # an error of this share of either may go unseen

# The edges. A hypothesis is how far an edge is shifted and how much it scatters, in radians.
_SHIFTS_DEG, _SCATTERS_DEG = np.arange(-2, 12.1), [0.15, 0.5, 1, 2, 3.5]
_SHIFT, _SCATTER = np.radians(np.meshgrid(_SHIFTS_DEG, _SCATTERS_DEG)).reshape(2, -1)
_MEAN_SQUARE = _SHIFT**2 + _SCATTER**2
_LOG_PRIOR = -np.abs(_SHIFT) / math.radians(3)  # a shift of a few degrees is usual
_EDGE_MEMORY_S = 300.0  # edges are crossed seldom, and move only if the user's grip does
_EVIDENCE_S = 0.1  # samples within this time count as one
_NEAR_EDGE = 0.03  # radians: an LED this near is in doubt, however sharp the edge
_EDGE_SLACK, _EDGE_SIGNAL = 0.01, 0.3  # the least error allowed for, and of what least signal
_EDGES = np.arange(2)[:, None]


def _density(error: Array) -> Array:
    """Student's t with four degrees of freedom, but for a constant. Its tails allow outliers."""
    return (1 + error * error / 4) ** -2.5


def shortfall_probability(margin: Array) -> Array:
    """That a signal falls by more than `margin` times its uncertainty, by the same law."""
    u = margin / np.sqrt(4 + margin * margin)
    return 0.5 - u * (0.75 - 0.25 * u * u)


class Calibration:
    """What the measurements so far say of the link. Edge 0 is the body's, and edge 1 the view's."""

    def __init__(self, leds: int) -> None:
        # A Kalman filter. Each LED's factor is 1, plus a constant part, plus a part that drifts.
        self._state = np.zeros((2, leds))
        self._covariance = np.zeros((2, 2, leds, leds))
        self._covariance[0, 0] = self._of_factors = _PRIOR**2 * (1 + np.eye(leds))
        self.factors = np.ones(leds)

        self._scale = _PRIOR / 2  # the RMS error of the signals as planned, without the noise
        self._mean_square = self._scale**2  # of that error, with the noise
        self._seen_s = 0.0  # the time with usable reports
        self._reports = ReportErrors()
        self._last_error = np.empty(0)  # this and the next two: against the constant parts alone
        self._recent_error = 0.0
        self._drift_variance = _FIRST_DRIFT**2
        self._unreported_s = 0.0

        self._evidence = np.zeros((2, len(_SHIFT)))
        self._summarise_edges()

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """What an older pickle lacks starts afresh."""
        vars(self).update(vars(Calibration(len(stored["factors"]))) | stored)

    def uncertainty(self, signals: Array) -> Array:
        """The relative deviation (K,) of sums of `signals` (K, N), one from each LED."""
        shares = signals / (signals.sum(axis=1, keepdims=True) + 1e-300)
        return np.sqrt((shares @ self._of_factors * shares).sum(axis=1) + self._scale**2)

    @property
    def noise_share(self) -> float:
        """From 0 for exact reports, to 1 for those that err far more than the prior does."""
        noise = self._reports.variance if self._seen_s else 0.0
        return noise / (noise + _PRIOR**2)

    def wait(self, step_s: float) -> None:
        """Let `step_s` pass with no report."""
        if self._seen_s:  # until then, the prior stands for every error
            self._unreported_s += step_s
            self._let_drift(step_s, 0.0)
            self._summarise_factors()

    def update(
        self, step_s: float, signals: Array, clearances: Array, measured: Array, planned: Array
    ) -> Array:
        """Learn from K `measured` signals of the last `step_s`; give the likely true ones.

        `signals` (K, N) is what the model gives from each LED if nothing hides it, `clearances`
        (2, K, N) how far each is from each edge, and `planned` (K, N) the `factors` of that time.
        They are in the order of time.
        """
        signals = signals * self._update_edges(step_s, signals * self.factors, clearances, measured)
        usable = np.minimum(signals.sum(axis=1), measured) > _LEAST_SIGNAL
        likely = measured.copy()
        if usable.any():
            signals, measured = signals[usable], measured[usable]
            likely[usable] = self._update_gains(step_s, signals, measured, planned[usable])
        else:
            self.wait(step_s)
        return likely

    def _update_edges(
        self, step_s: float, expected: Array, clearances: Array, measured: Array
    ) -> Mask:
        """Bayes' rule for both edges. It gives the LEDs (K, N) that were most likely seen."""
        rows = np.arange(len(expected))
        inside = clearances > np.maximum(self.shift, 0)[:, None, None]
        lit = inside[0] & inside[1]
        received = expected * lit
        total = received.sum(axis=1)
        deviation = (self.uncertainty(received) + _EDGE_SLACK) * np.maximum(total, _EDGE_SIGNAL)
        deviation = np.hypot(deviation, math.sqrt(self._reports.variance) * measured)

        # At each edge, take the LED in most doubt. Was the measurement made with it or without?
        width = self.scatter[:, None, None] + _NEAR_EDGE
        squared_distance = np.square((clearances - self.shift[:, None, None]) / width)
        at_stake = expected * inside[::-1]
        led = (at_stake / (1 + np.square(squared_distance))).argmax(axis=2)
        doubted = _EDGES, rows, led
        part = at_stake[doubted]
        error_without = measured - total + part * lit[rows, led]
        with_it = _density((error_without - part) / deviation)
        without = _density(error_without / deviation)

        beyond = (clearances[doubted][..., None] - _SHIFT) / _SCATTER
        visible = 0.5 + 0.499 * np.tanh(0.85 * beyond)  # near the normal law's CDF
        likelihood = without[..., None] + visible * (with_it - without)[..., None]
        weight = min(step_s / _EVIDENCE_S / len(rows), 1)
        self._evidence *= math.exp(-step_s / _EDGE_MEMORY_S)
        self._evidence += weight * np.log(likelihood + 1e-300).sum(axis=1)

        prior = np.einsum("ekh,eh->ek", visible, self._belief)
        was_lit = prior * with_it > (1 - prior) * without
        for edge, row in zip(*np.nonzero((was_lit != inside[doubted]) & (part > 0)), strict=True):
            lit[row, led[edge, row]] = was_lit[edge, row]
        self._summarise_edges()
        return lit

    def _summarise_edges(self) -> None:
        log = self._evidence + _LOG_PRIOR
        self._belief = np.exp(log - log.max(axis=1, keepdims=True))
        self._belief /= self._belief.sum(axis=1, keepdims=True)
        self.shift = self._belief @ _SHIFT
        self.scatter = np.sqrt(self._belief @ _MEAN_SQUARE - self.shift**2)

    def _update_gains(
        self, step_s: float, signals: Array, measured: Array, planned: Array
    ) -> Array:
        """Tell the reports' noise from the model's error, and give each to the filter as such."""
        levels = np.log(measured)
        constant = np.maximum(1 + self._state[0], 0.01)
        lasting_errors = levels - np.log(signals @ constant)
        chain = np.concatenate([self._last_error, lasting_errors])
        self._reports.add(levels, chain[1:] - chain[:-1])
        self._last_error = lasting_errors[-1:]

        self._seen_s += step_s
        plain = self._plain_variance(step_s, levels - np.log((signals * planned).sum(axis=1)))
        self._update_drift(step_s + self._unreported_s, lasting_errors)
        self._unreported_s = 0.0
        self._let_drift(step_s, plain)
        return self._correct_factors(step_s, signals, measured)

    def _plain_variance(self, step_s: float, errors: Array) -> float:
        """The variance of the planned signals' `errors`, as far as it stands out of the noise."""
        most = _CLIP**2 * max(self._mean_square, self._reports.variance)
        mean_square = float(np.minimum(errors**2, most).sum()) / len(errors)
        memory_s = min(self._seen_s / 2 + 0.2, _SCALE_S)  # shorter at first, to forget the prior
        self._mean_square += (mean_square - self._mean_square) * min(step_s / memory_s, 0.5)
        self._mean_square = max(self._mean_square, _LEAST_SCALE**2)
        return max(self._mean_square - _NOISE_ALLOWANCE * self._reports.variance, _LEAST_SCALE**2)

    def _update_drift(self, elapsed_s: float, errors: Array) -> None:
        """The variance of an error that lasts. Noise averages out of a product of two errors."""
        most = _OUTLIER * math.sqrt(self._reports.variance + max(self._drift_variance, 0))
        if self._reports.step:  # rounding errors last too, so take only what rounding leaves open
            variance = self._lasting_variance()
            slopes, _ = self._reports.weigh(errors, variance)
            errors = slopes * (variance + self._reports.variance)
        error = min(max(float(errors.sum()) / len(errors), -most), most)
        product = error * self._recent_error
        memory_s = min(self._seen_s + _FIRST_DRIFT_S, _DRIFT_MEMORY_S)
        weight = min(elapsed_s, _RECENT_S) / memory_s
        self._drift_variance += (product - self._drift_variance) * weight
        self._recent_error += (error - self._recent_error) * -math.expm1(-elapsed_s / _RECENT_S)

    def _lasting_variance(self) -> float:
        hidden = _HIDDEN_BY_NOISE**2 * self._reports.variance
        hidden = max(hidden, (_HIDDEN_BY_STEP * self._reports.step) ** 2)
        return max(self._drift_variance, hidden, _LEAST_SCALE**2)

    def _let_drift(self, step_s: float, plain_variance: float) -> None:
        """The filter's prediction step."""
        kept = math.exp(-step_s / _DRIFT_S)
        renewed = min(self._lasting_variance() * (1 - kept**2), self._mean_square)
        renewed = max(renewed, plain_variance)
        if plain_variance:
            self._scale = math.sqrt(renewed)
        keep = np.array([1, kept])
        self._state *= keep[:, None]
        self._covariance *= (keep * keep[:, None])[..., None, None]
        diagonals = np.einsum("ppnn->pn", self._covariance)  # a view
        diagonals[0] += _AGEING * step_s
        diagonals[1] += _LEDS_IN_USE * renewed

    def _correct_factors(self, step_s: float, signals: Array, measured: Array) -> Array:
        """The filter's correction step, from all K reports as one. It gives the likely signals."""
        count, reports = len(signals), self._reports
        expected = signals @ np.maximum(1 + self._state[0] + self._state[1], 0.01)
        errors = np.log(measured / expected)

        # Noisy reports are averaged. Of exact ones only the latest counts, as the others are stale.
        unmodelled = _UNMODELLED * self._scale**2
        staleness = np.arange(count - 1, -1, -1) * (self._scale**2 / count)
        weights = (1 + staleness / (reports.variance + unmodelled)) ** -2
        shares = (weights / expected) @ signals / weights.sum()
        with_parts = (self._covariance @ shares).sum(axis=1)  # each part's covariance with the sum
        variance = float((with_parts @ shares).sum())

        # Each report alone would leave this much noise, and together their precisions add.
        slopes, curvatures = reports.weigh(errors, variance + unmodelled)
        left = weights / np.maximum(1 - variance * curvatures, 1e-9)
        precision = float(left @ curvatures)
        slope = float(left @ slopes) / (1 + variance * precision)
        curvature = precision / (1 + variance * precision)
        surprise = abs(slope) * math.sqrt(variance + unmodelled + reports.variance / count)
        discount = max(1, surprise / _OUTLIER)
        self._state += with_parts * (slope / discount)
        shrink = with_parts * (curvature / discount)
        self._covariance -= shrink[:, None, :, None] * with_parts[:, None]
        self._summarise_factors()

        # A report moves the model's signal by the model's share of the doubt, and at least to
        # within the receiver's error.
        reach = _OUTLIER * math.sqrt(reports.variance)
        moved = slopes * (variance + unmodelled)
        moved = np.minimum(np.maximum(moved, errors - reach), errors + reach)
        return expected * np.exp(moved)

    def _summarise_factors(self) -> None:
        self.factors = np.maximum(1 + self._state[0] + self._state[1], 0.01)
        self._of_factors = self._covariance.sum(axis=(0, 1))
