"""`Rival`: a simple controller for a walking user, against which others can be measured.

It extrapolates the pose, designs for that one pose, and sets its power from the measured rates.
`replay_rivals` runs many of its settings in one pass. docs/moving.md has the comparison.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request
from vlcbo.beyond.motion.feedback import Feedback, Reporter
from vlcbo.beyond.motion.replay import check_timing, design_instants
from vlcbo.beyond.motion.tracking import check_reported, check_track
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import check_scenario, gains_toward, link_geometry
from vlcbo.model.pose import ANGLES, Pose
from vlcbo.model.rate import noise_floor
from vlcbo.model.scenario import Scenario
from vlcbo.optimise import best_beam, design

SPEED_WINDOW_S = 0.1  # long enough to smooth a sensor's jitter, and short beside a stride
FOV_RESERVE_DEG = 2.0  # Algorithm 2 puts LEDs on the edge of the view, so plan for a narrower one
WALL_CLEARANCE_M = 0.01  # keeps an extrapolated position inside the room, and off the LEDs
OUTAGE_AIM = 0.8  # of the target: the margin lags behind the misses, so the rest is a reserve
MARGIN_SPEED_DB_S = 3.0  # while every report is a miss; so one burst adds under 1 dB
MAX_MARGIN_DB = 30.0  # by then every LED in use is at its drive limit
MAX_ERROR_DB = 0.5  # a larger error of the SNR is a shadow, which must not move the level far
MAX_LEVEL_DB = 10.0  # so that the level recovers soon after a long shadow
_LEAST_SNR = 1e-9  # stands for no light, which has no value in dB


@dataclass(frozen=True)
class _Planner:
    """The part of a rival that needs no feedback. Rivals with equal planners share designs."""

    rate: float
    max_tilt_deg: float
    period_s: float
    delay_s: float
    periods_per_turn: int
    nearer_m: float

    def cautious(self, scenario: Scenario) -> Scenario:
        """The scenario to plan in: a narrower view, and a nearer body."""
        return scenario.replace(
            body={"reach_m": max(scenario.body.reach_m - self.nearer_m, 0)},
            receiver={"fov_deg": max(scenario.receiver.fov_deg - FOV_RESERVE_DEG, 1)},
        )

    def normals(self, scenario: Scenario, samples: _Samples, instants: Array) -> Array:
        """Algorithm 2's normals (R, 3), for the middle of the time until the motor turns again."""
        coming = self._coming(scenario, samples, instants, self.periods_per_turn * self.period_s)
        asked = {"rate": self.rate, "max_tilt_deg": self.max_tilt_deg}
        return design(scenario, coming, method="paper", solver="direct", **asked).normal  # type: ignore[arg-type]

    def beams(
        self, scenario: Scenario, samples: _Samples, instants: Array, normals: Array
    ) -> Array:
        """The best beams (R, N) for these normals, for the middle of each period."""
        coming = self._coming(scenario, samples, instants, self.period_s)
        return best_beam(scenario, coming, normals, rate=self.rate).beam

    def _coming(
        self, scenario: Scenario, samples: _Samples, instants: Array, held_s: float
    ) -> Pose:
        """The poses half of `held_s` after the instants, from the samples that are known then."""
        times, states = samples
        last = np.maximum(np.searchsorted(times, instants - self.delay_s, "right") - 1, 0)
        before = samples.window_start(last)
        change = states[last] - states[before]
        change[:, 3:] = (change[:, 3:] + 180) % 360 - 180  # angles turn the shorter way
        speed = change / np.maximum(times[last] - times[before], SPEED_WINDOW_S)[:, None]

        # In a gap the last sample grows old, and is extrapolated no further.
        age_s = np.minimum(instants - times[last], self.delay_s + self.period_s)
        coming = states[last] + speed * (age_s + held_s / 2)[:, None]
        position = coming[:, :3].clip(WALL_CLEARANCE_M, scenario.room.size_m - WALL_CLEARANCE_M)
        return Pose(position, *coming[:, 3:].T)


class _Samples(NamedTuple):
    """A track as the sensors report it."""

    times_s: Array  # (T,)
    states: Array  # (T, 7): the position, then `ANGLES`

    @classmethod
    def of(cls, times_s: Array, poses: Pose) -> _Samples:
        angles = (getattr(poses, name) for name in ANGLES)
        return cls(times_s, np.column_stack([poses.position_m, *angles]))

    def window_start(self, last: np.ndarray | int) -> np.ndarray:
        """The sample from which the speed at the sample `last` is measured."""
        start_s = self.times_s[last] - SPEED_WINDOW_S
        return np.maximum(np.searchsorted(self.times_s, start_s, "right") - 1, 0)

    def followed_by(self, new: _Samples) -> _Samples:
        """The samples that a speed may still need, and then the `new` ones."""
        first = self.window_start(-1) if self.times_s.size else 0
        times = np.concatenate([self.times_s[first:], new.times_s])
        return _Samples(times, np.concatenate([self.states[first:], new.states]))


class _PowerControl:
    """The two feedback loops of S rivals that have the same rate and period.

    The inner loop moves a level, to hold the measured SNR at a margin above the need. The outer
    loop raises that margin after a miss, and lowers it slowly otherwise.
    """

    def __init__(self, rivals: Sequence[Rival]) -> None:
        planner = rivals[0]._planner
        self._needed_snr = 2**planner.rate - 1
        self._margin_step_db = MARGIN_SPEED_DB_S * planner.period_s
        self._aim = OUTAGE_AIM * np.array([rival.outage for rival in rivals])
        self._tolerance_db = np.array([[rival.tolerance_db] for rival in rivals])
        self._max_error_db = np.maximum(self._tolerance_db, MAX_ERROR_DB)
        self._averages = self._tolerance_db[:, 0] > 0
        self._loop_gain = np.array([rival.loop_gain for rival in rivals])
        self._margin_db = np.array([rival.margin_db for rival in rivals])
        self._level_db = np.zeros(len(rivals))

    def factors(self, rates: Array) -> Array:
        """The factors (S, 1) on the beams, after the new reports (S, K). NaN is no report."""
        rates = rates[:, rates[0] >= 0]  # all rivals lose the same reports
        if count := rates.shape[1]:
            spare_db = 10 * np.log10((np.exp2(rates) - 1 + _LEAST_SNR) / self._needed_snr)
            missed = (spare_db < -self._tolerance_db).sum(axis=1) / count
            margin_db = self._margin_db + self._margin_step_db * (missed - self._aim)
            self._margin_db = margin_db.clip(0, MAX_MARGIN_DB)

            errors_db = spare_db - self._margin_db[:, None]
            errors_db = errors_db.clip(-self._max_error_db, self._max_error_db)
            error_db = np.where(self._averages, errors_db.sum(axis=1) / count, errors_db[:, -1])
            self._level_db = np.minimum(self._level_db - self._loop_gain * error_db, MAX_LEVEL_DB)
        return 10 ** ((self._margin_db + self._level_db)[:, None] / 20)


class Rival:
    """A simple controller for `replay`, against which to measure your own.

    It extrapolates the pose at the speed of the last 0.1 s. It takes the normal from the paper's
    Algorithm 2, and the best beam for that normal. Feedback then scales the beam, to hold the
    measured SNR at a margin above the need; the margin rises after a miss. No one setting suits
    every track, so try many with `replay_rivals`. Each run of `replay` needs a new `Rival`.

    Parameters
    ----------
    scenario : Scenario
        The room, as the controller believes it to be.
    rate : float
        The required rate, in bit/s/Hz.
    max_tilt_deg : float
        The tilt limit of the photodiode (PD). 0 is a fixed PD.
    period_s, delay_s : float
        The time between calls, and the age of the newest sample at a call, as given to `replay`.
    outage : float
        The share of time that may miss the rate.
    motor_period_s : float, optional
        The normal changes only this often, rounded to whole periods. By default, at every call.
    nearer_m : float
        Plan for a body that is this much nearer to the device, and so casts a wider shadow.
    margin_db : float
        The margin at the start.
    tolerance_db : float
        For noisy feedback: a report is a miss only if its SNR is this far below the need. Above 0,
        the reports of a period are also averaged; at 0 only the newest sets the power.
    loop_gain : float
        The share of the SNR's error that each call corrects, from 0 to 1. Lower it against noise.

    Examples
    --------
    >>> room = vlcbo.Scenario.paper()
    >>> walk = vlcbo.random_walk(room, 2, model="smooth")
    >>> link = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
    >>> rival = vlcbo.Rival(room, **link, nearer_m=0.08, margin_db=1)
    >>> vlcbo.replay(room, walk.times_s, walk.pose, rival, **link).outage
    0.0
    """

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
        nearer_m: float = 0.0,
        margin_db: float = 0.5,
        tolerance_db: float = 0.0,
        loop_gain: float = 0.3,
    ) -> None:
        check_scenario(scenario)
        period_s, delay_s = check_timing(period_s, delay_s)
        if motor_period_s is None:
            motor_period_s = period_s
        motor_period_s = checks.number("motor_period_s", motor_period_s, least=period_s, most=1e6)
        self.scenario = scenario
        self.outage = checks.number("outage", outage, least=0, below=1)
        self.margin_db = checks.number("margin_db", margin_db, least=0, most=MAX_MARGIN_DB)
        self.tolerance_db = checks.number("tolerance_db", tolerance_db, least=0)
        self.loop_gain = checks.number("loop_gain", loop_gain, least=0, most=1)
        self._planner = _Planner(
            rate=checks.number("rate", request.check_rate(rate), above=0),
            max_tilt_deg=checks.number("max_tilt_deg", request.check_tilt(max_tilt_deg)),
            period_s=period_s,
            delay_s=delay_s,
            periods_per_turn=round(motor_period_s / period_s),
            nearer_m=checks.number("nearer_m", nearer_m, least=0),
        )
        self._cautious = self._planner.cautious(scenario)
        self._control = _PowerControl([self])
        self._samples = _Samples(np.empty(0), np.empty((0, 3 + len(ANGLES))))
        self._calls = 0

    def __call__(
        self, now_s: float, times_s: ArrayLike, poses: Pose, rates: ArrayLike
    ) -> tuple[Array, Array]:
        """The normal (3,) and the beam (N,) from `now_s` on, given K new samples and rates."""
        instant = np.array([checks.number("now_s", now_s)])
        rates = np.asarray(rates, dtype=float)
        if rates.shape != np.shape(times_s):
            raise InputError(f"rates has shape {rates.shape}; it must have one for each time")
        if rates.size or not self._calls:
            self._remember(check_track(times_s, poses, "poses"), poses)

        if self._calls % self._planner.periods_per_turn == 0:
            self._normal = self._planner.normals(self._cautious, self._samples, instant)
        self._calls += 1
        beam = self._planner.beams(self._cautious, self._samples, instant, self._normal)
        beam = np.minimum(self._control.factors(rates[None]) * beam, self.scenario.drive_limit)
        return self._normal[0].copy(), beam[0]

    def _remember(self, times: Array, poses: Pose) -> None:
        check_reported("poses", self.scenario, poses.position_m)
        if (self._samples.times_s >= times[0]).any():
            raise InputError(
                f"times_s = {checks.short_repr(times)} "
                "must follow the earlier samples; each run needs "
                "a new Rival"
            )
        self._samples = self._samples.followed_by(_Samples.of(times, poses))

    def _plan(self, samples: _Samples, instants: Array) -> tuple[Array, Array]:
        """The normals (R, 3) and the unscaled beams (R, N) of all calls along a track."""
        every = self._planner.periods_per_turn
        normals = self._planner.normals(self._cautious, samples, instants[::every])
        normals = normals[np.arange(len(instants)) // every]
        return normals, self._planner.beams(self._cautious, samples, instants, normals)


def _check_alike(rivals: Sequence[Rival]) -> None:
    """Refuse rivals that cannot run in one pass."""
    if not isinstance(rivals, Sequence) or {type(rival) for rival in rivals} != {Rival}:
        raise InputError(f"rivals = {checks.short_repr(rivals)} must be a list of vlcbo.Rival")
    for name in ("rate", "period_s", "delay_s"):
        if len({getattr(rival._planner, name) for rival in rivals}) > 1:
            raise InputError(f"the rivals differ in {name}; call replay_rivals once for each")
    if any(rival.scenario is not rivals[0].scenario for rival in rivals):
        raise InputError("the rivals must all be made from the same Scenario object")


def replay_rivals(
    scenario: Scenario,
    times_s: ArrayLike,
    track: Pose,
    rivals: Sequence[Rival],
    *,
    seen: Pose | None = None,
    feedback: Feedback | None = None,
) -> tuple[Array, Array]:
    """Run many settings of `Rival` in one pass, with the results of `replay` for each.

    The true links are computed once, and rivals that differ only in their feedback loops share
    their designs.

    Parameters
    ----------
    scenario : Scenario
        The true room.
    times_s : array_like, shape (T,)
        Rising times, in seconds.
    track : Pose, shape (T,)
        The true poses.
    rivals : list of Rival, length S
        They must share their scenario, rate, period and delay. Each starts afresh, and is left
        unchanged.
    seen : Pose, shape (T,), optional
        The track as the rivals are told it. By default, the true one.
    feedback : Feedback, optional
        How the measured rates reach them. By default they get each one exactly.

    Returns
    -------
    rates : ndarray, shape (S, T)
        The true rate at each sample, in bit/s/Hz. It is NaN before the first design.
    power : ndarray, shape (S, T)
        The transmit power at each sample, in A². It is NaN before the first design.

    Examples
    --------
    >>> room = vlcbo.Scenario.paper()
    >>> walk = vlcbo.random_walk(room, 2, model="smooth")
    >>> link = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
    >>> rivals = [vlcbo.Rival(room, **link, margin_db=margin) for margin in (0.5, 1, 2)]
    >>> rates, power = vlcbo.replay_rivals(room, walk.times_s, walk.pose, rivals)
    >>> len(power)
    3
    """
    times = check_track(times_s, track)
    seen = track if seen is None else seen
    check_track(times, seen, "seen")
    _check_alike(rivals)
    if feedback is not None and not isinstance(feedback, Feedback):
        raise InputError(
            f"feedback = {checks.short_repr(feedback)} must be a vlcbo.Feedback, or None"
        )
    check_scenario(scenario)
    check_reported("seen", scenario, seen.position_m)
    believed = rivals[0].scenario
    led_count = len(scenario.leds)
    if len(believed.leds) != led_count:
        raise InputError(f"the rivals plan for {len(believed.leds)} LEDs; the room has {led_count}")

    delay_s = rivals[0]._planner.delay_s
    instants = design_instants(times, rivals[0]._planner.period_s, delay_s)
    distinct = {rival._planner: rival for rival in rivals}
    floats = 2 * len(rivals) + 10 * led_count + len(distinct) * (3 + led_count)
    checks.check_memory("these rivals on this track", max(len(times), len(instants)), floats)

    # All that needs no feedback is done first: the true links, and the designs of P planners.
    links = link_geometry(scenario, track)
    samples = _Samples.of(times, seen)
    plans = [rival._plan(samples, instants) for rival in distinct.values()]
    normals = np.stack([normal for normal, _ in plans], axis=1)[:, :, None]  # (R, P, 1, 3)
    beams = np.stack([beam for _, beam in plans], axis=1)  # (R, P, N)
    plan_of = np.array([list(distinct).index(rival._planner) for rival in rivals])

    known = [0, *np.searchsorted(times, instants - delay_s, "right").tolist(), 0]
    begins = [*np.searchsorted(times, instants).tolist(), len(times)]
    control = _PowerControl(rivals)
    reporter = Reporter(feedback or Feedback(), times)
    cos_fov = scenario.receiver.cos_fov
    drive_limit = believed.drive_limit
    floor = noise_floor(scenario)
    rates, power = np.full((2, len(rivals), len(times)), np.nan)
    for k in range(len(instants)):
        new = slice(known[k], known[k + 1])
        factors = control.factors(reporter.reports(new, rates[:, new]))
        sent = np.minimum(factors * beams[k, plan_of], drive_limit)

        # As in `replay`: with no delay, the sample at the next call is reported under this design.
        held = slice(begins[k], max(begins[k + 1], known[k + 2]))
        gains = gains_toward(links.weights[held], links.directions[held], normals[k], cos_fov)
        amplitude = np.einsum("stn,sn->st", gains[plan_of], sent)
        rates[:, held] = np.log1p(amplitude * amplitude / floor) / math.log(2)
        power[:, held] = np.einsum("sn,sn->s", sent, sent)[:, None]
    return rates, scenario.signal.variance * power
