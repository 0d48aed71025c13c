"""`Follower` and `follow`: a controller that designs for where a moving user may be.

Each update has several candidate designs, with increasing safety margins. It picks the one with
the least power + λ × outage probability. docs/moving.md has the method.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.beyond.exact import for_all
from vlcbo.beyond.motion.calibration import Calibration, shortfall_probability
from vlcbo.beyond.motion.forecast import ENLARGED, SAMPLES, SHELL, WEIGHTS, Forecast
from vlcbo.beyond.motion.geometry import geometry
from vlcbo.beyond.motion.replay import Schedule, check_timing, close_loop
from vlcbo.beyond.motion.tracking import check_reported
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.model.channel import check_positions
from vlcbo.model.pose import ANGLES, Pose
from vlcbo.model.rate import rate_of_amplitude, required_amplitude
from vlcbo.model.scenario import Scenario

MAX_LEDS = 400  # the filter's covariance grows with the square of their number
MAX_MEASURED_RATE = 1000  # bit/s/Hz; a larger number is in bit/s by mistake

# The candidates.
RADII = np.array([1, 2, 3.2, 5])  # of the shells of futures that they serve, in typical errors
_EDGE_RADII = np.array([0, 0.7, 1.4, 2.2, 3.2])  # how far each keeps from an edge, in deviations
_MARGINS_DB = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2, 3, 4.5, 6, 9])  # most are small
MARGINS = 10 ** (_MARGINS_DB / 20) * (1 + 1e-10)  # so that rounding cannot undo a margin of 0 dB
_GAP = 0.05  # of the search for a normal: a finer one costs time, and the margins hide it
_PROBE = 0.1  # of the drive, where nothing can be served: 1% of the power still gives a report

# The price λ of outage.
PRICE = 0.3  # of the target outage, as a share of the usual power
AIM = 0.6  # of the target outage: misses come in bursts, so the rest is a reserve
LOG_PRICE_RANGE = (-0.5, 4.0)  # a lower price saves little, and a higher one buys nothing
_NOISE_DISCOUNT = 0.8  # of λ at most: what noise may hide is mostly not there, so risk is overrated
_BURST_S = 0.2  # a usual burst of misses, which raises λ by a factor of e
_ALLOWANCE_S = 20.0  # or the misses allowed in this time do, if they are more
_USUAL_S = 20.0  # the usual power is a mean over this time, in which a user crosses a room

# Learning costs time, and samples that are closer than this tell the same.
_LEARN_S = 0.05  # it learns at most this often
_CHECKS = 8  # from at most so many samples

# Rows of the futures: the set that each candidate serves, and those on which all are judged.
_SETS = np.vstack([np.zeros(SHELL, int), np.arange(len(RADII) * SHELL).reshape(-1, SHELL)])
_JUDGED = np.append(0, np.arange(SAMPLES) + len(RADII) * SHELL)  # the prediction, and the samples
# The errors of both edges at the judged futures, in deviations, in pairs of opposite sign.
_EDGE_ERRORS = np.random.default_rng(1).standard_normal((2, SAMPLES // 2)).repeat(2, axis=1)
_EDGE_ERRORS = np.c_[(0, 0), _EDGE_ERRORS * ENLARGED * np.resize([1, -1], SAMPLES)]
_ALL_EDGE_ERRORS = np.hstack([[_EDGE_RADII] * 2, _EDGE_ERRORS])
_EACH_JUDGED = np.ones(len(_JUDGED))  # a product with this is a quicker sum


class _Sent(NamedTuple):
    time_s: float
    normal: Array
    drive: Array  # the beam, as a share of the drive limit
    factors: Array  # on the LEDs' gains, as believed then
    signal: float  # at the predicted pose, as a share of what the rate needs
    effort: float = math.nan  # where the model could not serve: the share of its best try sent


class _Candidates(NamedTuple):
    normals: Array  # (L, 3)
    drives: Array  # (L, N), with no margin; 0 if the set cannot be served
    gains: Array  # (L, 1 + SAMPLES, N), at the judged futures
    factors: Array  # (N,), which those gains include


class Follower:
    """A controller for `replay` or a live link. Call it once a period; it keeps a bounded state.

    It learns the user's motion from the poses. From the measured rates it learns the errors of
    `scenario` and of the sensors, and the noise and rounding of those rates themselves. Where
    nothing can be served it sends only a weak probe.

    Parameters
    ----------
    scenario : Scenario
        The model of the room, with N LEDs. It may be wrong.
    rate : float
        The rate to keep, in bit/s/Hz.
    max_tilt_deg : float
        How far the photodiode can tilt from the screen's normal, in degrees.
    period_s : float
        The time between calls, in seconds.
    delay_s : float
        The age of the newest sample when a design takes effect, in seconds.
    outage : float
        It aims to miss `rate` for at most this share of the time.
    motor_period_s : float, optional
        The normal changes only this often, in seconds, and the beam at every call.

    Examples
    --------
    >>> room = vlcbo.Scenario.paper()
    >>> walk = vlcbo.random_walk(room, 10, model="smooth")
    >>> link = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
    >>> run = vlcbo.replay(room, walk.times_s, walk.pose, vlcbo.Follower(room, **link), **link)
    >>> run.outage < 0.01
    True
    """

    _is_model_gloomy = False  # whether the last reports showed a link where the model has none
    _calibration: Calibration | None  # None trusts the model and the poses

    def __init__(
        self,
        scenario: Scenario,
        *,
        rate: float,
        max_tilt_deg: float,
        period_s: float,
        delay_s: float,
        outage: float = 0.01,
        motor_period_s: float | None = None,
    ) -> None:
        check_positions(scenario, np.empty((0, 3)))
        request.check_size(scenario, MAX_LEDS, "following", "design")
        self._scenario = scenario
        self._rate = checks.number("rate", request.check_rate(rate))
        self._tilt = math.radians(checks.number("max_tilt_deg", request.check_tilt(max_tilt_deg)))
        self._period_s, self._delay_s = period_s, delay_s = check_timing(period_s, delay_s)
        self._outage = checks.number("outage", outage, least=1e-9, below=1)
        self._forecasts = [Forecast(delay_s, delay_s + period_s)]  # then the motor's, if slower
        self._motor_period_s = 0.0
        if motor_period_s is not None:
            slow_s = checks.number("motor_period_s", motor_period_s, least=period_s, most=1e6)
            if slow_s > period_s:
                self._motor_period_s = slow_s
                self._forecasts.append(Forecast(delay_s, delay_s + slow_s))
        self._needed = float(required_amplitude(scenario, self._rate))
        self._unit = scenario.drive_limit / self._needed  # so that signal and drive limit are 1
        self._fov = math.acos(scenario.receiver.cos_fov)
        self._calibration = Calibration(len(scenario.leds))
        awaiting_reports = min(math.ceil((delay_s + _LEARN_S) / period_s), 1000)
        self._sent = deque[_Sent](maxlen=awaiting_reports + 8)  # some spare, for late samples
        self._unlearnt: list[tuple[Array, Array, Array]] = []
        self._late_s = math.nan  # how much older than `delay_s` the newest sample was
        self._turned_s = self._learnt_s = -math.inf
        self._log_price = 0.0
        self._usual_cost = 0.0

    def __call__(
        self, now_s: float, times_s: ArrayLike, poses: Pose, rates: ArrayLike
    ) -> tuple[Array, Array]:
        """Design the link from `now_s` on.

        Parameters
        ----------
        now_s : float
            The time, in seconds.
        times_s, poses, rates : shape (K,)
            The samples since the last call: when each was taken, the pose that the sensors gave,
            and the measured rate in bit/s/Hz, or NaN.

        Returns
        -------
        normal : ndarray, shape (3,)
            The photodiode's direction in the device frame.
        beam : ndarray, shape (N,)
            The weight of each LED.
        """
        now_s, times, states, rates = self._checked(now_s, times_s, poses, rates)
        if len(times):
            self._unlearnt.append((times, states, rates))
            if times[-1] - self._learnt_s >= _LEARN_S:
                self._learn(*map(np.concatenate, zip(*self._unlearnt, strict=True)))
            for forecast in self._forecasts:
                forecast.add(times, states)
        late_s = now_s - self._delay_s - self._forecasts[0].times[-1]
        late_s = min(late_s, self._delay_s + self._period_s)
        if len(times) or late_s != self._late_s:  # in a gap, the last design stays
            self._late_s = late_s
            self._sent.append(self._design(now_s, late_s, self._held_normal(now_s, late_s)))
        return self._sent[-1].normal.copy(), self._sent[-1].drive * self._scenario.drive_limit

    def _checked(
        self, now_s: float, times_s: ArrayLike, poses: Pose, rates: ArrayLike
    ) -> tuple[float, Array, Array, Array]:
        try:
            now_s, times, measured = float(now_s), np.array(times_s, float), np.array(rates, float)
            states = np.array([*poses.position_m.T, *(getattr(poses, a) for a in ANGLES)]).T.copy()
            fits = times.ndim == 1 and times.shape == measured.shape == poses.shape
        except (TypeError, ValueError, AttributeError, OverflowError):
            fits = False
        if not fits:
            raise InputError(
                "a Follower takes a time now_s, and for K new samples times_s (K,), a Pose (K,) "
                "and rates (K,)"
            )
        check_reported("poses", self._scenario, poses.position_m)
        before = self._forecasts[0].times[-1:]
        if not len(times) + len(before):
            raise InputError("the first call of a Follower needs at least one sample")
        every = np.concatenate([before, times])
        if not (
            (every[1:] > every[:-1]).all()
            and -math.inf < every[0] <= every[-1] <= now_s + 1e-6 < math.inf
        ):
            raise InputError(
                f"times_s = {checks.short_repr(times)} "
                "must rise, follow the earlier samples and not "
                f"pass now_s = {now_s:g}; each run needs a new Follower"
            )
        if ((measured < 0) | (measured > MAX_MEASURED_RATE)).any():
            raise InputError(f"rates = {checks.short_repr(measured)} must be in bit/s/Hz, or NaN")
        return now_s, times, states, measured

    def _learn(self, times: Array, states: Array, rates: Array) -> None:
        """Learn from the samples that were taken under a design that is still remembered."""
        step_s = min(times[-1] - self._learnt_s, 2 * (self._period_s + _LEARN_S))  # not a gap
        self._learnt_s = times[-1]
        self._unlearnt = []
        which = np.searchsorted([sent.time_s for sent in self._sent], times, side="right") - 1
        if not (rows := np.flatnonzero(which >= 0)).size:
            return
        reported = rows[np.isfinite(rates[rows])]
        if reported.size and not self._calibration:
            missed = rates[reported] < self._rate * (1 - 1e-9)
        else:
            rows = reported if reported.size else rows
            rows = rows[:: -math.ceil(len(rows) / _CHECKS)][::-1]  # evenly, up to the latest
            sent = [self._sent[k] for k in which[rows].tolist()]
            missed = self._calibrate(step_s, sent, states[rows], rates[rows])
        self._adjust_price(step_s, np.count_nonzero(missed) / len(missed))

    def _calibrate(self, step_s: float, sent: list[_Sent], states: Array, rates: Array) -> Mask:
        """Step 2, for samples that all have a rate, or none. It gives those likely missed."""
        normals = np.array([each.normal for each in sent])
        drives = np.array([each.drive for each in sent])
        planned = np.array([each.factors for each in sent])
        weights, directions, clearance = geometry(self._scenario, states, self._unit)
        cosine = np.minimum(np.maximum(np.einsum("kni,ki->kn", directions, normals), 0), 1)
        signals = weights * cosine * drives
        clearances = np.array([clearance, self._fov - np.arccos(cosine)])
        if self._calibration and not math.isnan(rates[0]):
            measured = required_amplitude(self._scenario, rates) / self._needed
            self._read_probes(sent, measured)
            likely = self._calibration.update(step_s, signals, clearances, measured, planned)
            return likely < 1 - 1e-9
        if self._calibration:
            self._calibration.wait(step_s)
        return (signals * planned * (clearances > 0).all(axis=0)).sum(axis=1) < 1

    def _read_probes(self, sent: list[_Sent], measured: Array) -> None:
        """Where the model saw no way to serve, would the full try have served most samples?"""
        would_serve = [
            signal >= each.effort
            for each, signal in zip(sent, measured.tolist(), strict=True)
            if not math.isnan(each.effort)
        ]
        if would_serve:
            self._is_model_gloomy = 2 * sum(would_serve) > len(would_serve)

    def _adjust_price(self, step_s: float, missed_share: float) -> None:
        """Raise λ while the outage is above the aim, and lower it otherwise."""
        burst_s = max(self._period_s, _BURST_S, _ALLOWANCE_S * self._outage)
        excess = (missed_share - AIM * self._outage) * step_s / burst_s
        lowest, highest = LOG_PRICE_RANGE
        self._log_price = min(max(self._log_price + excess, lowest), highest)

    def _held_normal(self, now_s: float, late_s: float) -> Array | None:
        """The normal of a slow motor, or None if each design chooses its own."""
        if not self._motor_period_s:
            return None
        if now_s - self._turned_s < self._motor_period_s - 1e-3 * self._period_s:
            return self._sent[-1].normal
        # It turns to the candidate with the least mean power, if the beam is always up to date.
        self._turned_s = now_s
        normals, drives, gains, _ = self._candidates(self._forecasts[1], late_s, None)
        energy = np.einsum("lkn,lkn->lk", gains[:, 1:], gains[:, 1:])
        floor = 1e-3 * energy.max() + 1e-300  # a dark future costs 30 dB, and not infinity
        cost = 1 / (energy + floor) @ WEIGHTS
        return normals[np.where(drives.any(axis=1), cost, np.inf).argmin()]

    def _design(self, now_s: float, late_s: float, normal: Array | None) -> _Sent:
        """Steps 3 to 6 of the method, for L candidates with M margins each."""
        candidates = self._candidates(self._forecasts[0], late_s, normal)
        drives = _with_margins(candidates)  # (L, M, N)
        signals = drives @ candidates.gains.swapaxes(1, 2)  # (L, M, 1 + SAMPLES)
        predicted = signals[..., 0]
        cost = np.einsum("lmn,lmn->lm", drives, drives)
        risk = self._outage_probability(candidates, signals)
        can_serve = (serves := predicted >= 1).any()
        if can_serve:
            value = np.where(serves, cost + self._price(cost[serves].min()) * risk, np.inf)
        else:  # cover as much as can be covered
            value = np.where(cost > 0, risk - 1e-9 * predicted, np.inf)
        best = divmod(int(value.argmin()), value.shape[1])
        sent = _Sent(
            now_s, candidates.normals[best[0]], drives[best], candidates.factors, predicted[best]
        )
        return sent if can_serve else self._probe(sent, risk[best])

    def _edges(self) -> tuple[Array, Array]:
        """The least clearance and cosine at which an LED is seen, for each set and future."""
        known = self._calibration
        if not known:
            count = _ALL_EDGE_ERRORS.shape[1]
            return np.zeros(count), np.full(count, self._scenario.receiver.cos_fov)
        body, view = np.maximum(known.shift[:, None] + known.scatter[:, None] * _ALL_EDGE_ERRORS, 0)
        return body, np.cos(np.maximum(self._fov - view, self._fov / 2))

    def _candidates(self, forecast: Forecast, late_s: float, normal: Array | None) -> _Candidates:
        """Steps 1 and 3: a design for each set of futures, and its gains at the judged ones."""
        futures = forecast.futures(late_s, RADII)
        weights, directions, clearance = geometry(self._scenario, futures, self._unit)
        factors = self._calibration.factors if self._calibration else np.ones(weights.shape[1])
        weights *= factors
        body, view = self._edges()
        sets = len(_SETS)
        clearance = np.ascontiguousarray(clearance)  # once, or each `take` would copy it

        lit = weights.take(_SETS, 0) * (clearance.take(_SETS, 0) > body[:sets, None, None])
        directions = np.ascontiguousarray(directions)
        normals, drives = self._serve_sets(lit, directions.take(_SETS, 0), view[:sets], normal)

        lit = weights.take(_JUDGED, 0) * (clearance.take(_JUDGED, 0) > body[sets:, None])
        cosine = normals @ directions.take(_JUDGED, 0).reshape(-1, 3).T
        in_view = cosine >= view[sets:].repeat(lit.shape[1])
        gains = cosine * lit.ravel() * in_view
        return _Candidates(normals, drives, gains.reshape(sets, *lit.shape), factors)

    def _serve_sets(
        self, weights: Array, directions: Array, cos_fov: Array, normal: Array | None
    ) -> tuple[Array, Array]:
        """The normal, unless it is given, and the least drive that serve each set of links."""
        if normal is not None:  # in a frame whose z is that normal; x and y then do not matter
            upright = np.zeros(directions.shape)
            upright[..., 2] = (directions.reshape(-1, 3) @ normal).reshape(weights.shape)
            found = for_all.solve(weights, upright, cos_fov, np.zeros(len(weights)), _GAP)
            found.normal[:] = normal
            return found.normal, found.drive
        tilt = np.full(len(weights), self._tilt)
        found = for_all.solve(weights, directions, cos_fov, tilt, _GAP)
        if not found.drive[0].any():  # even the prediction cannot be served: face the most light
            bright = weights[:1] / weights[0].max().clip(1e-300) * 1e6
            facing = for_all.solve(bright, directions[:1], cos_fov[:1], tilt[:1], _GAP)
            found.normal[0] = facing.normal[0]
        return found.normal, found.drive

    def _outage_probability(self, candidates: _Candidates, signals: Array) -> Array:
        """Step 4: the chance (L, M) that each drive misses the rate."""
        if not self._calibration:
            return (signals[..., 1:] < 1) @ WEIGHTS
        from_each_led = candidates.gains[:, 0] * (candidates.drives + 1e-9)
        deviation = self._calibration.uncertainty(from_each_led).astype(np.float32)
        margin = np.log(signals[..., 1:].astype(np.float32) + np.float32(1e-9))
        margin /= deviation[:, None, None]
        return shortfall_probability(margin) @ WEIGHTS

    def _price(self, least_cost: float) -> float:
        """Step 5's λ, after taking `least_cost` into the usual power."""
        blend = min(self._period_s / _USUAL_S, 1) if self._usual_cost else 1
        self._usual_cost += (least_cost - self._usual_cost) * blend
        price = self._usual_cost * PRICE / self._outage * math.exp(self._log_price)
        if self._calibration:
            price *= 1 - _NOISE_DISCOUNT * self._calibration.noise_share
        return price

    def _probe(self, best_try: _Sent, risk: float) -> _Sent:
        """Step 6: weaken a design that will most likely fail, unless reports say that it works."""
        if not self._calibration or self._is_model_gloomy or risk < 0.5:
            return best_try._replace(effort=1.0)
        return best_try._replace(
            drive=best_try.drive * _PROBE, signal=best_try.signal * _PROBE, effort=_PROBE
        )


def _with_margins(candidates: _Candidates) -> Array:
    """Each drive with each margin, and then with every LED that may be seen at its limit."""
    full = _EACH_JUDGED @ candidates.gains > 0
    full |= ~full.any(axis=1, keepdims=True)
    scaled = np.minimum(candidates.drives[:, None] * MARGINS[:, None], 1)
    return np.concatenate([scaled, full[:, None]], axis=1)


def follow(
    scenario: Scenario,
    times_s: ArrayLike,
    track: Pose,
    *,
    rate: float,
    max_tilt_deg: float,
    period_s: float,
    delay_s: float,
    outage: float = 0.01,
) -> Schedule:
    """The designs of a `Follower` that trusts `scenario` and `track`, for the whole track.

    There is one every `period_s`, from the samples up to `delay_s` before it. It always transmits,
    so every power is finite. `Design.rate` and `feasible` hold at the predicted pose, and
    `lower_bound` is 0.

    Parameters
    ----------
    scenario : Scenario
        The room.
    times_s : array_like, shape (T,)
        Rising times, in seconds.
    track : Pose, shape (T,)
        The device at those times.
    rate, max_tilt_deg, period_s, delay_s, outage : float
        As for `Follower`.

    Returns
    -------
    schedule : Schedule
        The designs, and the time from which each is in force.

    Examples
    --------
    >>> room = vlcbo.Scenario.paper()
    >>> walk = vlcbo.random_walk(room, 2, model="smooth")
    >>> link = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
    >>> vlcbo.follow(room, walk.times_s, walk.pose, **link).at(1.0).beam.shape
    (9,)
    """
    link = {"rate": rate, "max_tilt_deg": max_tilt_deg, "period_s": period_s, "delay_s": delay_s}
    follower = Follower(scenario, **link, outage=outage)
    follower._calibration = None
    signals = []

    def controller(now_s: float, times: Array, poses: Pose, rates: Array) -> tuple[Array, Array]:
        answer = follower(now_s, times, poses, rates)
        signals.append(follower._sent[-1].signal)
        return answer

    _, plan = close_loop(scenario, times_s, track, controller, **link)  # type: ignore[arg-type]
    signal = np.array(signals)
    reasons = [result.FEASIBLE, result.TOO_LITTLE_DRIVE]
    status = np.select([signal >= 1, signal > 0], reasons, result.NO_LIGHT).astype(object)
    rates = rate_of_amplitude(scenario, signal * follower._needed)
    return replace(
        plan, design=replace(plan.design, feasible=signal >= 1, status=status, rate=rates)
    )
