"""Where a moving device may be a moment from now, learnt from its own past alone.

A linear predictor is fitted to the samples as they arrive. Its own past errors, added to its
prediction, give the possible futures. A state is x, y, z, yaw, pitch, roll and heading.
"""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.gaps import longest_step_s

SHELL, SAMPLES = 32, 128  # futures that a design must serve, and futures on which it is judged
# Half of the samples have enlarged errors and less weight. They stand for errors that are too rare
# to be among so few.
ENLARGED = np.resize(np.repeat([1, 1, 1.7, 1, 2.5, 1.7, 1, 3.5], 2), SAMPLES)
WEIGHTS = ENLARGED**-4 / np.sum(ENLARGED**-4)

_LAGS_S = np.array([0.03, 0.08, 0.2, 0.5, 1.2])  # the changes over these predict the next
_TRIAL_S = 0.04  # between the past instants at which the predictor is tried
_REFIT, _MEMORY = 12, 1500  # trials: between fits, and kept
_MIRROR = np.array([1, -1, 1, -1, 1, -1, -1])  # changes are taken ahead, to the left and up
# How fast a brisk user changes each entry. That stands in for errors until _ENOUGH have been seen.
_BRISK, _ENOUGH = np.array([0.4, 0.3, 0.05, 40, 12, 12, 40]), 75
_LEAST_MOTION = 0.005  # of a brisk user's, as a hand that has been still may move
_GOLDEN = (5**0.5 - 1) / 2
_IS_EARLY = np.arange(SHELL) % 4 == 3  # these stand for the start of the span, with small errors
_SIZES = np.append(0, np.where(_IS_EARLY, 0.4, 1)[1:])[:, None]


def _turned(change: Array, heading_deg: Array) -> Array:
    """`change` (..., 7) with its first two entries turned counter-clockwise."""
    turned = change.copy()
    level = turned[..., :2].view(complex)[..., 0]  # x + iy, in place
    level *= np.exp(heading_deg * (1j * math.pi / 180))
    return turned


class Forecast:
    """The futures from `nearest_s` to `farthest_s` after the last sample, in bounded memory."""

    def __init__(self, nearest_s: float, farthest_s: float) -> None:
        self._near_s, self._far_s = nearest_s, farthest_s
        self.times, self._states = np.empty(0), np.empty((0, 7))  # recent, with no gap
        self._steps, self._longest_s = np.empty(0), math.inf
        self._tried_s, self._trials, self._calls = -math.inf, 0, 0
        size = 2 * len(_LAGS_S)
        self._gram, self._moment = np.zeros((7, size, size)), np.zeros((7, size))
        self._weights = np.zeros((7, size))
        self._guesses = np.random.default_rng(0).standard_normal((_ENOUGH, 7)) * _BRISK
        self._horizons = self._spread(np.arange(_ENOUGH))
        self._errors = self._guesses * self._horizons[:, None]
        self._picked: tuple[Array, Array] | None = None

    def _spread(self, index: np.ndarray) -> Array:
        """Horizons that cover the span evenly."""
        return self._near_s + (self._far_s - self._near_s) * ((0.5 + index * _GOLDEN) % 1)

    def add(self, times_s: Array, states: Array) -> None:
        """Take in new samples, and learn from the predictions that they settle."""
        old = len(self.times)
        times, states = (
            np.concatenate([self.times, times_s]),
            np.concatenate([self._states, states]),
        )
        recent = slice(max(old - 1, 0), None)
        steps = times[recent][1:] - times[recent][:-1]
        angles = states[recent, 3:]
        angles[1:] -= 360 * np.rint((angles[1:] - angles[:-1]) / 360).cumsum(axis=0)  # unwrap
        self._steps = np.concatenate([self._steps, steps])[-31:]
        if steps.size and (len(self._steps) < 31 or steps.max() > self._longest_s):
            self._longest_s = longest_step_s(float(np.median(self._steps)))
        for after_gap in (steps > self._longest_s).nonzero()[0][-1:] + recent.start + 1:
            times, states = times[after_gap:], states[after_gap:]
        self.times, self._states = times, states
        if times[-1] - self._far_s - max(self._tried_s, times[0]) >= _REFIT * _TRIAL_S:
            self._learn()
        needed = times.searchsorted(self._tried_s - _LAGS_S[-1] - 1e-6) - 1
        self.times, self._states = times[max(needed, 0) :], states[max(needed, 0) :]

    def _change(self, origin: np.ndarray, other: np.ndarray) -> Array:
        return _turned(self._states[other] - self._states[origin], -self._states[origin, -1])

    def _speeds(self, origin: np.ndarray) -> Array:
        """(K, 7, lags): the mean speeds before each sample of `origin`."""
        now = self.times[origin, None]
        past = np.maximum(self.times.searchsorted(now - _LAGS_S + 1e-6) - 1, 0)
        elapsed = np.maximum(now - self.times[past], _LAGS_S)[..., None]
        return (-self._change(origin[:, None], past) / elapsed).swapaxes(1, 2)

    def _latest_speeds(self) -> Array:
        """`_speeds` for the last sample alone, which is quicker."""
        now, state = self.times[-1], self._states[-1]
        past = np.maximum(self.times.searchsorted(now - _LAGS_S + 1e-6) - 1, 0)
        elapsed = np.maximum(now - self.times[past], _LAGS_S)
        return _turned(state - self._states.take(past, 0), -state[-1]).T / elapsed

    def _learn(self) -> None:
        """Try the predictor from past samples, keep its errors, and fit it again."""
        times = self.times
        is_first = np.diff(np.floor((times - times[0]) / _TRIAL_S + 1e-6), prepend=-1) > 0
        origin = np.flatnonzero(
            is_first & (times > self._tried_s) & (times + self._far_s < times[-1])
        )
        if not origin.size:
            return
        ahead_s = self._spread(self._trials + np.arange(len(origin)))
        target = np.maximum(np.searchsorted(times, times[origin] + ahead_s), origin + 1)
        horizons, speeds = times[target] - times[origin], self._speeds(origin)
        share = (horizons / self._far_s)[:, None, None]
        features = np.concatenate([speeds * share, speeds * share**2], axis=-1) * self._far_s
        change = self._change(origin, target)
        errors = change - np.einsum("tcf,cf->tc", features, self._weights)
        self._errors = np.vstack([self._errors, errors])[-_MEMORY:]
        self._horizons = np.append(self._horizons, horizons)[-_MEMORY:]
        self._tried_s, self._trials = times[origin[-1]], self._trials + len(origin)
        self._picked = None

        keep = (1 - 1 / _MEMORY) ** len(origin)
        self._gram = keep * self._gram + np.einsum("tcf,tcg->cfg", features, features)
        self._moment = keep * self._moment + np.einsum("tcf,tc->cf", features, change)
        floor = (0.02 * _BRISK * self._far_s)[:, None] ** 2
        ridge = floor + np.einsum("cff->cf", self._gram) / min(self._trials, _MEMORY)
        damped = self._gram + ridge[..., None] * np.eye(ridge.shape[1])
        self._weights = np.linalg.solve(damped, self._moment[..., None])[..., 0]

    def _past_errors(self, count: int) -> tuple[Array, Array]:
        """`count` errors, half of them mirrored, and their horizons. More of them are recent."""
        share = (np.arange(count) + (self._trials * _GOLDEN) % 1) / count
        age = (min(max(self._trials, _ENOUGH), _MEMORY) * share**1.5).astype(int)
        errors, horizons = self._errors[-1 - age], self._horizons[-1 - age]
        errors[::2] *= _MIRROR
        return errors + _LEAST_MOTION * self._guesses[age % _ENOUGH] * horizons[:, None], horizons

    def _pick(self, radii: Array) -> tuple[Array, Array]:
        errors, horizons = self._past_errors(SHELL)
        errors *= self._far_s / horizons[:, None]
        typical = np.abs(errors).mean(axis=0)
        errors *= _SIZES / np.sqrt(np.mean((errors / typical) ** 2, axis=1, keepdims=True))
        ahead = np.where(_IS_EARLY, self._near_s, self._far_s)
        ahead[0] = (self._near_s + self._far_s) / 2
        samples, horizons = self._past_errors(SAMPLES)
        errors = np.vstack([*(errors * radii[:, None, None]), samples * ENLARGED[:, None]])
        return errors, np.concatenate([*[ahead] * len(radii), horizons])

    def futures(self, late_s: float, radii: Array) -> Array:
        """States for a span that starts `late_s` later: a SHELL for each radius, then SAMPLES.

        A shell lies so many typical errors out, in the directions of past errors. Its first state
        is the prediction.
        """
        errors, horizons = self._picked = self._picked or self._pick(radii)
        speeds = self._latest_speeds()
        terms = np.einsum("cl,cpl->pc", speeds, self._weights.reshape(7, 2, -1)) * self._far_s
        share = ((horizons + late_s) / self._far_s)[:, None]
        change = errors + share * (terms[0] + share * terms[1])
        return self._states[-1] + _turned(change, self._states[-1, -1])
