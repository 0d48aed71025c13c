"""Where a moving device may be a moment from now, learnt from its own past alone.

A linear predictor is fitted to the track as it arrives. Its own past errors, added to its
prediction, are the possible futures. docs/moving.md has the method.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vlcbo.checks import Array
from vlcbo.model.pose import ANGLES, Pose

GAP_STEPS = 5  # a step of more than so many median steps is unrecorded time
SHELL, SAMPLES = 40, 128  # futures

_LAGS_S = np.array([0.03, 0.08, 0.2, 0.5, 1.2])  # the changes over these predict the next
_TRIAL_S = 0.04  # between the past instants at which the predictor is tried
_REFIT, _MEMORY = 12, 1500  # trials: between fits, and kept
# A state is x, y, z, yaw, pitch, roll and heading. Changes are taken ahead, to the left and up.
_MIRROR = np.array([1, -1, 1, -1, 1, -1, -1])
# How fast a brisk user changes each. That stands in for errors until _ENOUGH have been seen.
_BRISK = np.array([0.4, 0.3, 0.05, 40, 12, 12, 40])
_ENOUGH = 75
_STIR = 0.005
_CLEAR_M = 0.002  # of the room's surfaces, on which the LEDs are
_GOLDEN = (5**0.5 - 1) / 2


def _turned(change: Array, heading_deg: Array) -> Array:
    """`change` (..., 7) with its first two entries turned counter-clockwise."""
    cos, sin = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
    x, y, turned = change[..., 0], change[..., 1], change.copy()
    turned[..., 0], turned[..., 1] = cos * x - sin * y, sin * x + cos * y
    return turned


def _stretch_starts(times_s: Array) -> np.ndarray:
    """For each sample, the first after the last gap. A gap is told from the steps before it."""
    steps, window = np.diff(times_s), 31
    usual = np.empty(len(steps))
    usual[:window] = [np.median(steps[: max(k, 1)]) for k in range(min(window, len(steps)))]
    for first in range(window, len(steps), 2**16):
        earlier = steps[first - window : first + 2**16][:-1]
        usual[first : first + 2**16] = np.median(sliding_window_view(earlier, window), axis=1)
    after_gap = np.append(False, steps > 1.001 * GAP_STEPS * usual)
    return np.maximum.accumulate(np.arange(len(times_s)) * after_gap)


class Forecast:
    """The futures of a track, from `nearest_s` to `farthest_s` after any instant."""

    def __init__(
        self, times_s: Array, track: Pose, nearest_s: float, farthest_s: float, size_m: Array
    ) -> None:
        self._size_m = size_m
        self._guesses = np.random.default_rng(0).standard_normal((_ENOUGH, 7)) * _BRISK
        self._times, self._span = times_s, (nearest_s, farthest_s)
        angles = np.column_stack([getattr(track, name) for name in ANGLES])
        self._states = np.column_stack([track.position_m, np.unwrap(angles, period=360, axis=0)])
        self._starts = _stretch_starts(times_s)

        # Trials: from a sample to a later one, at horizons spread evenly over the span.
        slot = np.floor((times_s - times_s[0]) / _TRIAL_S + 1e-6)
        origin = np.flatnonzero(np.diff(slot, prepend=-1))
        target = np.searchsorted(times_s, times_s[origin] + self._ahead(np.arange(len(origin))))
        target = np.maximum(target, origin + 1)
        origin, target = origin[target < len(times_s)], target[target < len(times_s)]
        order = np.argsort(target, kind="stable")
        order = order[self._starts[target[order]] <= origin[order]]
        origin, self._known = origin[order], target[order]
        horizons = times_s[self._known] - times_s[origin]
        self._weights, errors = self._learn(origin, horizons)
        guessed = self._ahead(np.arange(_ENOUGH))
        self._errors = np.vstack([self._guesses * guessed[:, None], errors])
        self._horizons = np.append(guessed, horizons)

    def _ahead(self, index: np.ndarray) -> Array:
        return self._span[0] + (self._span[1] - self._span[0]) * ((0.5 + index * _GOLDEN) % 1)

    def _change(self, origin: np.ndarray, other: np.ndarray) -> Array:
        return _turned(self._states[other] - self._states[origin], -self._states[origin, -1])

    def _features(self, origin: np.ndarray, ahead_s: Array) -> Array:
        """(..., 7, F): the recent speeds, times the horizon and times its square."""
        now = self._times[origin, None]
        past = np.searchsorted(self._times, now - _LAGS_S + 1e-6) - 1
        past = np.maximum(past, self._starts[origin, None])
        elapsed = np.maximum(now - self._times[past], _LAGS_S)[..., None]
        speeds = (-self._change(origin[..., None], past) / elapsed).swapaxes(-1, -2)
        share = (ahead_s / self._span[1])[..., None, None]
        return np.concatenate([speeds * share, speeds * share**2], axis=-1) * self._span[1]

    def _learn(self, origin: np.ndarray, horizons_s: Array) -> tuple[Array, Array]:
        """The predictor after every few trials, and the error that each trial had at its time."""
        size, fits = 2 * len(_LAGS_S), len(origin) // _REFIT
        fitted, errors = np.zeros((fits + 1, 7, size)), np.empty((len(origin), 7))
        gram, moment = np.zeros((7, size, size)), np.zeros((7, size))
        floor = (0.02 * _BRISK * self._span[1])[:, None] ** 2
        for k in range(fits + 1):
            trials = slice(k * _REFIT, (k + 1) * _REFIT)
            features = self._features(origin[trials], horizons_s[trials])
            change = self._change(origin[trials], self._known[trials])
            weights = fitted[self._seen(origin[trials]) // _REFIT]
            errors[trials] = change - np.einsum("tcf,tcf->tc", features, weights)
            if k < fits:
                keep = 1 - _REFIT / _MEMORY
                gram = keep * gram + np.einsum("tcf,tcg->cfg", features, features)
                moment = keep * moment + np.einsum("tcf,tc->cf", features, change)
                ridge = floor + np.einsum("cff->cf", gram) / min((k + 1) * _REFIT, _MEMORY)
                damped = gram + ridge[..., None] * np.eye(size)
                fitted[k + 1] = np.linalg.solve(damped, moment[..., None])[..., 0]
        return fitted, errors

    def _seen(self, sample: np.ndarray) -> np.ndarray:
        """How many trials have ended by `sample`."""
        return np.searchsorted(self._known, sample, side="right")

    def _past_errors(self, last: np.ndarray, count: int) -> tuple[Array, Array]:
        """`count` errors (R, count, 7) from before each sample, half mirrored, and their horizons.

        Recent ones are picked more often. Guesses fill in while too few have been seen.
        """
        seen = self._seen(last)[:, None]
        share = (np.arange(count) + (last[:, None] * _GOLDEN) % 1) / count
        age = (np.clip(seen, _ENOUGH, _MEMORY) * share**1.5).astype(int)
        index = _ENOUGH + seen - 1 - age
        errors, horizons = self._errors[index], self._horizons[index]
        errors[:, ::2] *= _MIRROR
        # Even a hand that has been still may stir.
        return errors + _STIR * self._guesses[age % _ENOUGH] * horizons[..., None], horizons

    def _poses(self, last: np.ndarray, errors: Array, horizons_s: Array) -> Pose:
        features = self._features(last[:, None], horizons_s)
        weights = self._weights[self._seen(last) // _REFIT]
        change = errors + np.einsum("rkcf,rcf->rkc", features, weights)
        states = self._states[last, None] + _turned(change, self._states[last, -1:])
        inside = np.clip(states[..., :3], _CLEAR_M, self._size_m - _CLEAR_M)
        return Pose(inside, *np.moveaxis(states[..., 3:], -1, 0))

    def shells(self, last: np.ndarray, late_s: Array, radii: Array) -> Pose:
        """For each of R instants and each radius, SHELL futures that far out: (R, radii · SHELL).

        An instant is `late_s` after sample `last`. A radius counts in typical errors, and the
        directions are those of past errors. The first future of each shell is the prediction.
        """
        near_s, far_s = self._span
        errors, horizons = self._past_errors(last, SHELL)
        errors *= far_s / horizons[..., None]
        typical = np.abs(errors).mean(axis=1, keepdims=True)
        errors /= np.sqrt(np.mean((errors / typical) ** 2, axis=2, keepdims=True))
        # Every fourth stands for the start of the span, when errors are still small.
        early = np.arange(SHELL) % 4 == 3
        errors *= np.append(0, np.where(early, 0.4, 1)[1:])[:, None]
        ahead = np.append((near_s + far_s) / 2, np.where(early, near_s, far_s)[1:])
        scaled = (errors[:, None] * radii[:, None, None]).reshape(len(last), -1, 7)
        return self._poses(last, scaled, np.tile(ahead, len(radii)) + late_s[:, None])

    def samples(self, last: np.ndarray, late_s: Array) -> tuple[Pose, Array]:
        """Futures (R, SAMPLES) on which to judge a design, and the share of time of each.

        They are past errors as they came. Half are enlarged and count for less, to stand for
        errors too rare to be among so few.
        """
        errors, horizons = self._past_errors(last, SAMPLES)
        factor = np.resize(np.repeat([1, 1, 1.7, 1, 2.5, 1.7, 1, 3.5], 2), SAMPLES)
        futures = self._poses(last, errors * factor[:, None], horizons + late_s[:, None])
        return futures, factor**-4 / np.sum(factor**-4)
