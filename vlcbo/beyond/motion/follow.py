"""`Follower` and `follow`: a controller that designs for where a moving user may be.

Each update has several candidate designs, with increasing safety margins. It picks the one with
the least power + λ × outage probability. docs/moving.md has the method.
"""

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
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import check_positions
from vlcbo.model.pose import ANGLES, Pose
from vlcbo.model.rate import rate_of_amplitude, required_amplitude
from vlcbo.model.scenario import Scenario

MAX_LEDS = 400
RADII = np.array([1, 2, 3.2, 5])  # of the shells of futures that the candidates serve
MARGINS = 10 ** (np.array([0, 0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2, 3, 4.5, 6, 9]) / 20)
PRICE = 0.3  # of the target outage, as a share of the usual power
AIM = 0.6  # of the target outage: misses come in bursts, so the rest is a reserve
_GAP = 0.05  # of the search for a candidate's normal
_LEARN_S, _CHECKS = 0.05, 8  # it learns at most this often, from at most so many samples
_EDGE_RADII = np.array([0, 0.7, 1.4, 2.2, 3.2])  # in deviations of an edge, for each candidate
_EDGE_ERRORS = np.random.default_rng(1).standard_normal((2, SAMPLES // 2)).repeat(2, axis=1)
_EDGE_ERRORS = np.c_[(0, 0), _EDGE_ERRORS * ENLARGED * np.resize([1, -1], SAMPLES)]
_SETS = np.vstack([np.zeros(SHELL, int), np.arange(len(RADII) * SHELL).reshape(-1, SHELL)])
_JUDGED = np.append(0, np.arange(SAMPLES) + len(RADII) * SHELL)  # the prediction, and the samples


class _Sent(NamedTuple):
    time_s: float
    normal: Array
    drive: Array
    factors: Array  # on the LEDs' gains, as believed then
    signal: float  # at the predicted pose


class Follower:
    """A controller for `replay` or a live link. Call it once a period; it keeps a bounded state.

    It aims to miss `rate` for at most the share `outage` of the time. It learns the user's motion
    from the poses, and the errors of `scenario` and of the sensors from the measured rates. With
    `motor_period_s` the normal changes only that often, and the beam at every call.
    """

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
        self._scenario, self._rate = scenario, checks.number("rate", request.check_rate(rate))
        self._tilt = math.radians(checks.number("max_tilt_deg", request.check_tilt(max_tilt_deg)))
        self._period_s, self._delay_s = period_s, delay_s = check_timing(period_s, delay_s)
        self._outage = checks.number("outage", outage, least=1e-9, below=1)
        self._forecasts, self._motor_period_s = [Forecast(delay_s, delay_s + period_s)], 0.0
        if motor_period_s is not None:
            slow_s = checks.number("motor_period_s", motor_period_s, least=period_s, most=1e6)
            if slow_s > period_s:
                self._motor_period_s = slow_s
                self._forecasts.append(Forecast(delay_s, delay_s + slow_s))
        self._needed = float(required_amplitude(scenario, self._rate))
        self._unit = scenario.drive_limit / self._needed  # so that signal and drive limit are 1
        self._fov = math.acos(scenario.receiver.cos_fov)
        self._calibration = Calibration(len(scenario.leds))
        self._sent = deque[_Sent](maxlen=min(math.ceil((delay_s + _LEARN_S) / period_s), 1000) + 8)
        self._unlearnt: list[tuple[Array, Array, Array]] = []
        self._late_s, self._turned_s, self._learnt_s = math.nan, -math.inf, -math.inf
        self._log_price = self._usual_cost = 0.0

    def __call__(
        self, now_s: float, times_s: ArrayLike, poses: Pose, rates: ArrayLike
    ) -> tuple[Array, Array]:
        """The normal and the beam from `now_s` on, given the new samples. A rate may be NaN."""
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
            self._late_s, normal = late_s, None
            if self._motor_period_s:
                normal = self._sent[-1].normal if self._sent else None
                if now_s - self._turned_s >= self._motor_period_s - 1e-3 * self._period_s:
                    normal, self._turned_s = self._slow_normal(late_s), now_s
            self._sent.append(self._design(now_s, late_s, normal))
        return self._sent[-1].normal.copy(), self._sent[-1].drive * self._scenario.drive_limit

    def _checked(
        self, now_s: float, times_s: ArrayLike, poses: Pose, rates: ArrayLike
    ) -> tuple[float, Array, Array, Array]:
        try:
            now_s, times, measured = float(now_s), np.array(times_s, float), np.array(rates, float)
            states = np.column_stack([poses.position_m, *(getattr(poses, a) for a in ANGLES)])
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
                f"times_s = {checks.brief(times)} must rise, follow the earlier samples and not "
                f"pass now_s = {now_s:g}; each run needs a new Follower"
            )
        if (abs(measured - 500) > 500).any():
            raise InputError(f"rates = {checks.brief(measured)} must be in bit/s/Hz, or NaN")
        return now_s, times, states, measured

    def _learn(self, times: Array, states: Array, rates: Array) -> None:
        """Calibrate, and raise λ while the outage is above the aim."""
        step_s = min(times[-1] - self._learnt_s, 2 * (self._period_s + _LEARN_S))
        self._learnt_s, self._unlearnt = times[-1], []
        which = np.searchsorted([sent.time_s for sent in self._sent], times, side="right") - 1
        if not (rows := np.flatnonzero(which >= 0)).size:
            return
        known = rows[np.isfinite(rates[rows])]
        rows = known if known.size else rows
        missed = rates[rows] < self._rate * (1 - 1e-9)
        if self._calibration or not known.size:
            rows = rows[:: -math.ceil(len(rows) / _CHECKS)][::-1]
            sent = [self._sent[k][1:4] for k in which[rows]]
            normal, drive, planned = map(np.array, zip(*sent, strict=True))
            weights, directions, clearance = geometry(self._scenario, states[rows], self._unit)
            cosine = np.einsum("kni,ki->kn", directions, normal).clip(0, 1)
            signals = weights * cosine * drive
            clearances = np.array([clearance, self._fov - np.arccos(cosine)])
            if self._calibration and known.size:
                measured = required_amplitude(self._scenario, rates[rows]) / self._needed
                self._calibration.update(step_s, signals, clearances, measured, planned)
            else:  # with no measurement, the model says what was missed
                missed = (signals * planned * (clearances > 0).all(axis=0)).sum(axis=1) < 1
        burst_s = max(self._period_s, 0.2, 20 * self._outage)
        excess = (missed.sum() / len(missed) - AIM * self._outage) * step_s / burst_s
        self._log_price = min(max(self._log_price + excess, -0.5), 4.0)

    def _edges(self, errors: Array) -> tuple[Array, Array]:
        """The least clearance and cosine at which an LED is seen, if the edges err by so much."""
        cos_fov, known = self._scenario.receiver.cos_fov, self._calibration
        if not known:
            return np.zeros(errors.shape[-1]), np.full(errors.shape[-1], cos_fov)
        body, view = np.maximum(known.shift[:, None] + known.scatter[:, None] * errors, 0)
        return body, np.cos(np.maximum(self._fov - view, self._fov / 2))

    def _candidates(
        self, forecast: Forecast, late_s: float, normal: Array | None
    ) -> tuple[Array, Array, Array, Array]:
        """L normals and drives, and their gains (L, 1 + SAMPLES, N) at the futures of `_JUDGED`."""
        futures = forecast.futures(late_s, RADII)
        weights, directions, clearance = geometry(self._scenario, futures, self._unit)
        factors = self._calibration.factors if self._calibration else np.ones(weights.shape[1])
        weights = weights * factors
        body, view = self._edges(_EDGE_RADII)
        lit = weights.take(_SETS, 0) * (clearance.take(_SETS, 0) > body[:, None, None])
        toward = directions.take(_SETS, 0)
        if normal is not None:  # in a frame whose z is that normal; x and y then do not matter
            toward = (toward @ normal)[..., None] * (0.0, 0.0, 1.0)
        tilt = np.full(len(lit), self._tilt if normal is None else 0.0)
        found = for_all.solve(lit, toward, view, tilt, _GAP)
        if normal is not None:
            found.normal[:] = normal
        elif not found.drive[0].any():  # even the prediction cannot be served: face the most light
            bright = lit[:1] / lit[0].max().clip(1e-300) * 1e6
            found.normal[0] = for_all.solve(bright, toward[:1], view[:1], tilt[:1], _GAP).normal[0]
        body, view = self._edges(_EDGE_ERRORS)
        lit = weights.take(_JUDGED, 0) * (clearance.take(_JUDGED, 0) > body[:, None])
        cosine = found.normal @ directions.take(_JUDGED, 0).reshape(-1, 3).T
        cosine = cosine.reshape(-1, *lit.shape)
        return found.normal, found.drive, lit * cosine * (cosine >= view[:, None]), factors

    def _slow_normal(self, late_s: float) -> Array:
        """The candidate normal with the least mean power, if the beam is always up to date."""
        normals, drives, gains, _ = self._candidates(self._forecasts[1], late_s, None)
        energy = np.einsum("lkn,lkn->lk", gains[:, 1:], gains[:, 1:])
        cost = 1 / (energy + 1e-3 * energy.max() + 1e-300) @ WEIGHTS
        return normals[np.where(drives.any(axis=1), cost, np.inf).argmin()]

    def _design(self, now_s: float, late_s: float, normal: Array | None) -> _Sent:
        normals, drive, gains, factors = self._candidates(self._forecasts[0], late_s, normal)
        full = gains.max(axis=1) > 0  # every LED that may be seen, at its limit
        full |= ~full.any(axis=1, keepdims=True)
        scaled = np.minimum(drive[:, None] * (MARGINS[:, None] * (1 + 1e-10)), 1)
        drives = np.concatenate([scaled, full[:, None]], axis=1)  # (L, M, N)
        signal, cost = drives @ gains.swapaxes(1, 2), np.einsum("lmn,lmn->lm", drives, drives)
        if self._calibration:
            spread = self._calibration.uncertainty(gains[:, 0] * (drive + 1e-9))[:, None, None]
            margin_at = np.log(signal[..., 1:] + 1e-9, dtype=np.float32) / spread.astype(np.float32)
            risk = shortfall_probability(margin_at) @ WEIGHTS
        else:
            risk = (signal[..., 1:] < 1) @ WEIGHTS
        if (serves := signal[..., 0] >= 1).any():
            blend = min(self._period_s / 20, 1) if self._usual_cost else 1
            self._usual_cost += (cost[serves].min() - self._usual_cost) * blend
            price = self._usual_cost * PRICE / self._outage * math.exp(self._log_price)
            value = np.where(serves, cost + price * risk, np.inf)
        else:  # cover as much as can be covered
            value = np.where(cost > 0, risk - 1e-9 * signal[..., 0], np.inf)
        level, margin = divmod(int(value.argmin()), value.shape[1])
        return _Sent(
            now_s, normals[level], drives[level, margin], factors, signal[level, margin, 0]
        )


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
    """
    link = {"rate": rate, "max_tilt_deg": max_tilt_deg, "period_s": period_s, "delay_s": delay_s}
    follower, signals = Follower(scenario, **link, outage=outage), []
    follower._calibration = None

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
