"""Learn from measured rates how the real link differs from the model.

Two things are learnt: a factor on each LED's gain, and how far the edges of the body's shadow and
of the field of view lie from where the model puts them. docs/moving.md has the method.
"""

import math

import numpy as np

from vlcbo.checks import Array

_PRIOR, _LEAST_SCALE = 0.07, 0.002  # relative errors of the signal
_DRIFT_S, _SCALE_S, _EDGE_MEMORY_S = 2.0, 5.0, 300.0
_EVIDENCE_S = 0.1  # samples within this time count as one
# The hypotheses for an edge, in radians: how far it is shifted, and how much it scatters.
_SHIFT, _SCATTER = np.radians(np.meshgrid(np.arange(-2, 12.1), [0.15, 0.5, 1, 2, 3.5])).reshape(
    2, -1
)
_LOG_PRIOR = -np.abs(_SHIFT) / math.radians(3)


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
        self._state, self._covariance = np.zeros((2, leds)), np.zeros((2, 2, leds, leds))
        self._covariance[0, 0] = self._of_factors = _PRIOR**2 * (1 + np.eye(leds))
        self._scale, self._seen_s = _PRIOR / 2, 0.0  # the RMS error of the signals as planned
        self._evidence = np.zeros((2, len(_SHIFT)))
        self.factors = np.ones(leds)
        self._summarise_edges()

    def _summarise_edges(self) -> None:
        log = self._evidence + _LOG_PRIOR
        self._belief = np.exp(log - log.max(axis=1, keepdims=True))
        self._belief /= self._belief.sum(axis=1, keepdims=True)
        self.shift = self._belief @ _SHIFT
        self.scatter = np.sqrt(self._belief @ (_SHIFT**2 + _SCATTER**2) - self.shift**2)

    def uncertainty(self, signals: Array) -> Array:
        """The relative deviation (K,) of sums of `signals` (K, N), one from each LED."""
        shares = signals / (signals.sum(axis=1, keepdims=True) + 1e-300)
        return np.sqrt((shares @ self._of_factors * shares).sum(axis=1) + self._scale**2)

    def update(
        self, step_s: float, signals: Array, clearances: Array, measured: Array, planned: Array
    ) -> None:
        """Learn from K `measured` signals of the last `step_s`, in the order of time.

        `signals` (K, N) is what the model gives from each LED if nothing hides it, `clearances`
        (2, K, N) how far each is from each edge, and `planned` (K, N) the `factors` of that time.
        """
        expected, rows = signals * self.factors, np.arange(len(signals))
        inside = clearances > np.maximum(self.shift, 0)[:, None, None]
        lit = inside[0] & inside[1]
        total = (expected * lit).sum(axis=1)
        noise = (self.uncertainty(expected * lit) + 0.01) * np.maximum(total, 0.3)

        # At each edge, take the LED in most doubt. Was the measurement made with it or without?
        distance = (clearances - self.shift[:, None, None]) / (self.scatter[:, None, None] + 0.03)
        led = (expected * inside[::-1] / (1 + distance**4)).argmax(axis=2)
        edges = np.arange(2)[:, None]
        part = expected[rows, led] * inside[1 - edges, rows, led]
        without = measured - total + part * lit[rows, led]
        with_it, without = _density((without - part) / noise), _density(without / noise)
        beyond = (clearances[edges, rows, led][..., None] - _SHIFT) / _SCATTER
        visible = 0.5 + 0.499 * np.tanh(0.85 * beyond)  # near the normal law's CDF
        likelihood = visible * with_it[..., None] + (1 - visible) * without[..., None]
        self._evidence *= math.exp(-step_s / _EDGE_MEMORY_S)
        weight = min(step_s / _EVIDENCE_S / len(rows), 1)
        self._evidence += weight * np.log(likelihood + 1e-300).sum(axis=1)
        prior = np.einsum("ekh,eh->ek", visible, self._belief)
        for edge, was_lit in enumerate(prior * with_it > (1 - prior) * without):
            changed = (was_lit != inside[edge, rows, led[edge]]) & (part[edge] > 0)
            lit[rows[changed], led[edge, changed]] = was_lit[changed]
        self._summarise_edges()
        self._update_factors(step_s, signals * lit, measured, planned)

    def _update_factors(
        self, step_s: float, signals: Array, measured: Array, planned: Array
    ) -> None:
        if not (usable := signals.sum(axis=1) > 0.1).any():
            return
        signals, measured = signals[usable], measured[usable]
        errors = measured / (signals * planned[usable]).sum(axis=1) - 1
        self._seen_s += step_s
        squared = np.minimum(errors**2, 25 * self._scale**2).sum() / len(errors)
        blend = min(step_s / min(self._seen_s / 2 + 0.2, _SCALE_S), 0.5)
        self._scale = max(math.sqrt(self._scale**2 * (1 - blend) + blend * squared), _LEAST_SCALE)

        keep, each = np.array([1, math.exp(-step_s / _DRIFT_S)]), np.arange(signals.shape[1])
        state, covariance = self._state, self._covariance
        state *= keep[:, None]
        covariance *= (keep * keep[:, None])[..., None, None]
        covariance[0, 0, each, each] += 1e-6 * step_s
        covariance[1, 1, each, each] += 2 * self._scale**2
        shares = signals[-1] / (total := signals[-1].sum())
        error, toward = measured[-1] / total - 1 - (state @ shares).sum(), covariance @ shares
        variance = (toward @ shares).sum() + 0.1 * self._scale**2
        variance *= max(1, abs(error) / (3 * math.sqrt(variance)))  # an outlier counts for less
        gain = (toward := toward[:, 0] + toward[:, 1]) / variance
        state += gain * error
        covariance -= gain[:, None, :, None] * toward[:, None]
        self.factors = np.maximum(1 + state[0] + state[1], 0.01)
        self._of_factors = covariance.sum(axis=(0, 1))
