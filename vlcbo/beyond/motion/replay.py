"""`replay`: run any controller in a closed loop, against a true room and a true track."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.beyond.motion.feedback import Feedback, Reporter
from vlcbo.beyond.motion.tracking import check_reported, check_track, durations
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.model.channel import check_pose, gains_toward, link_geometry
from vlcbo.model.pose import Pose
from vlcbo.model.rate import noise_floor
from vlcbo.model.scenario import Scenario
from vlcbo.result import Design
from vlcbo.runtime.progress import progress

MAX_DESIGNS = 1_000_000

# For the outage's interval. Misses come in bursts, so it is taken from blocks of time.
_BLOCK_S = 2.0  # the shortest block: longer than a usual burst, so blocks are nearly independent
_MAX_BLOCKS = 20  # on a long track the blocks grow instead, to hold the rare long bursts too
_BURST_S = 0.5  # misses that were not seen are taken to last this long, or one period if longer
_SAMPLES_PER_PERIOD = 1.99  # two, less the rounding of a clock

Controller = Callable[[float, Array, Pose, Array], Any]


@dataclass(frozen=True, eq=False)
class Schedule:
    """Design k is in force from `times_s[k]` until the next."""

    times_s: Array  # (R,)
    design: Design  # (R,)

    def at(self, times_s: ArrayLike) -> Design:
        """The design in force at each time; before the first, that one."""
        after = np.searchsorted(self.times_s, checks.numbers("times_s", times_s), side="right")
        return self.design[np.maximum(after - 1, 0)]


@dataclass(frozen=True, eq=False)
class Run:
    """What `replay` returns. The means are over recorded time, from the first design on."""

    rates: Array = field(repr=False)  # (T,), bit/s/Hz; NaN before the first design
    outage: float  # the share of time below the rate
    power: float  # the mean of ε‖p‖²
    schedule: Schedule = field(repr=False)  # as commanded; a slow motor follows it later
    outage_low: float = math.nan  # the ends of a 95% interval that allows for bursts
    outage_high: float = math.nan


def check_timing(period_s: Any, delay_s: Any) -> tuple[float, float]:
    """The period and the delay of a controller."""
    period_s = checks.number("period_s", period_s, least=1e-6, most=1e6)
    return period_s, checks.number("delay_s", delay_s, least=0, most=1e6)


def design_instants(times: Array, period_s: float, delay_s: float) -> Array:
    """When each design takes effect. The first rests on the first sample."""
    updates = max(times[-1] - times[0] - delay_s, 0) / period_s
    if updates >= MAX_DESIGNS:
        raise InputError(
            f"{times[-1] - times[0]:g} s at period_s = {period_s:g} take {updates:,.0f} designs; "
            f"the limit is {MAX_DESIGNS:,}, and times_s is in seconds"
        )
    start = times[0] + delay_s
    while start - delay_s < times[0]:
        start = np.nextafter(start, np.inf)
    return start + period_s * np.arange(int(updates + 1e-9) + 1)


def _turned(start: Array, goal: Array, angles: Array) -> Array:
    """The normals (K, 3) after turning by at most `angles` from `start`, on the shortest way."""
    across = goal - (cosine := start @ goal) * start
    if (sine := math.hypot(*across)) < 1e-9 and cosine > 0:
        return np.tile(goal, (len(angles), 1))
    toward = across / sine if sine >= 1e-9 else np.array([0.0, 0.0, 1.0])  # opposite: over the top
    moved = np.cos(angles)[:, None] * start + np.sin(angles)[:, None] * toward
    return np.where(angles[:, None] < math.atan2(sine, cosine), moved, goal)


class _Link:
    """The true rates along a track. The geometry is computed for many samples at a time."""

    def __init__(self, scenario: Scenario, track: Pose) -> None:
        self._scenario, self._track, self._first, self._last = scenario, track, 0, 0
        self._floor, self._cos_fov = noise_floor(scenario), scenario.receiver.cos_fov

    def rates(self, first: int, last: int, normal: Array, beam: Array) -> Array:
        if first < self._first or last > self._last:
            self._first, self._last = first, max(last, first + 2**15 // len(beam))
            self._links = link_geometry(self._scenario, self._track[self._first : self._last])
        rows = slice(first - self._first, last - self._first)
        weights, directions = self._links.weights[rows], self._links.directions[rows]
        amplitude = gains_toward(weights, directions, normal, self._cos_fov) @ beam
        return np.log1p(amplitude * amplitude / self._floor) / math.log(2)


def _command(answer: Any, scenario: Scenario, max_tilt: float) -> tuple[Array, Array]:
    """A controller's answer as a unit normal and a beam, if it keeps every limit."""
    normal, beam = request.normal_and_beam(answer, (), len(scenario.leds))
    for limit, kept in request.limits_kept(normal, beam / scenario.drive_limit, max_tilt).items():
        if not kept:
            values = f"normal {checks.point(normal)}, beam {beam.min():g} to {beam.max():g}"
            raise InputError(f"it breaks the {limit} ({values})")
    length = math.hypot(*normal)
    return normal if abs(length - 1) < 1e-15 else normal / length, beam


def _meets(rates: Array, rate: float) -> Mask:
    """Where `rates` reach `rate`, but for rounding."""
    return rates >= rate * (1 - 1e-9)


class CoarseTrackWarning(UserWarning):
    """A track has too few samples in a period to show how a design ages."""


def _warn_if_coarse(times: Array, period_s: float) -> None:
    if len(times) > 1 and (step_s := np.median(np.diff(times))) * _SAMPLES_PER_PERIOD > period_s:
        warnings.warn(
            f"the track has a sample every {step_s:.3g} s, and period_s is {period_s:g}. The link "
            "is measured only at the samples, so the outage may be far too low. Use a track with "
            "several samples in each period",
            CoarseTrackWarning,
            stacklevel=3,
        )


def _outage_interval(missed: Mask, durations_s: Array, period_s: float) -> tuple[float, float]:
    """The 95% interval of the share of time `missed`, from blocks of equal time."""
    from vlcbo.intervals import LEAST_BLOCKS, share_interval  # SciPy is slow to import

    elapsed_s = np.append(0, np.cumsum(durations_s))
    total_s = elapsed_s[-1]
    blocks = int(min(total_s // max(_BLOCK_S, period_s), _MAX_BLOCKS))
    if blocks < LEAST_BLOCKS or len(missed) < blocks:
        return 0.0, 1.0
    missed_s = np.append(0, np.cumsum(durations_s * missed))
    edges_s = np.linspace(0, total_s, blocks + 1)
    shares = np.diff(np.interp(edges_s, elapsed_s, missed_s)) / np.diff(edges_s)
    trials = min(total_s / max(_BURST_S, period_s), len(missed))
    _, low, high = share_interval(shares.clip(0, 1).round(12), trials)
    return float(low), float(high)


def replay(
    scenario: Scenario,
    times_s: ArrayLike,
    track: Pose,
    controller: Controller,
    *,
    rate: float,
    max_tilt_deg: float,
    period_s: float,
    delay_s: float,
    seen: Pose | None = None,
    slew_deg_s: float | None = None,
    feedback: Feedback | None = None,
) -> Run:
    """Call `controller` once a period along a track, and measure the link that it gives.

    Parameters
    ----------
    scenario, times_s, track
        The truth: the room, and a pose (T,) at each rising time. The link is measured at these.
    controller
        `controller(now_s, times_s, poses, rates)` gives a normal (3,) and a beam (N,), or a
        `Design`. That is in force from `now_s`. It gets the samples that are new since its last
        call, up to `now_s - delay_s`, each with the rate that was measured there, or NaN.
    seen
        The track as the controller is told it. See `with_pose_errors`.
    slew_deg_s
        The fastest that the real PD turns. It starts at the first normal that is asked for.
    feedback
        How the measured rates reach the controller. By default it gets each one exactly.
    """
    rates, schedule = close_loop(
        scenario,
        times_s,
        track,
        controller,
        rate=rate,
        max_tilt_deg=max_tilt_deg,
        period_s=period_s,
        delay_s=delay_s,
        seen=seen,
        slew_deg_s=slew_deg_s,
        feedback=feedback,
    )
    times = check_track(times_s, track)
    period_s, delay_s = check_timing(period_s, delay_s)
    counted = times >= schedule.times_s[0]
    if not counted.any():
        warnings.warn(
            f"delay_s = {delay_s:g} is longer than the track, which lasts "
            f"{times[-1] - times[0]:g} s. No design takes effect on it, so it has no outage and "
            "no power (NaN)",
            stacklevel=2,
        )
        return Run(rates, math.nan, math.nan, schedule)
    _warn_if_coarse(times, period_s)

    durations_s = durations(times)[counted]
    missed = ~_meets(rates[counted], float(rate))
    in_force = np.searchsorted(schedule.times_s, times[counted], side="right") - 1
    outage = float(np.average(missed, weights=durations_s))
    power = float(np.average(schedule.design.power[in_force], weights=durations_s))
    low, high = _outage_interval(missed, durations_s, period_s)
    return Run(rates, outage, power, schedule, low, high)


def close_loop(
    scenario: Scenario,
    times_s: ArrayLike,
    track: Pose,
    controller: Controller,
    *,
    rate: float,
    max_tilt_deg: float,
    period_s: float,
    delay_s: float,
    seen: Pose | None = None,
    slew_deg_s: float | None = None,
    feedback: Feedback | None = None,
) -> tuple[Array, Schedule]:
    """The true rates (T,) and the schedule of `replay`, without its statistics and notices."""
    check_pose(scenario, track)
    times = check_track(times_s, track)
    if seen is not None:
        check_track(times, seen, "seen")
        check_reported("seen", scenario, seen.position_m)
    seen = track if seen is None else seen
    rate = checks.number("rate", request.check_rate(rate))
    max_tilt = math.radians(checks.number("max_tilt_deg", request.check_tilt(max_tilt_deg)))
    period_s, delay_s = check_timing(period_s, delay_s)
    if slew_deg_s is not None:
        slew_deg_s = checks.number("slew_deg_s", slew_deg_s, least=0)
    if not callable(controller):
        raise InputError(f"controller = {checks.short_repr(controller)} must be callable")
    if feedback is not None and not isinstance(feedback, Feedback):
        raise InputError(
            f"feedback = {checks.short_repr(feedback)} must be a vlcbo.Feedback, or None"
        )
    reporter = Reporter(feedback or Feedback(), times)
    instants, leds = design_instants(times, period_s, delay_s), len(scenario.leds)
    checks.check_memory("the designs of this track and period_s", len(instants), 20 + 2 * leds)

    known = [0, *np.searchsorted(times, instants - delay_s, side="right").tolist()]
    begins = [*np.searchsorted(times, instants).tolist(), len(times)]
    normals, beams = np.empty((len(instants), 3)), np.empty((len(instants), leds))
    rates, link, pointing = np.full(len(times), np.nan), _Link(scenario, track), np.zeros(3)
    with progress(len(instants), "designs") as report:
        for k, now_s in enumerate(instants.tolist()):
            new = slice(known[k], known[k + 1])
            reported = reporter.reports(new, rates[new]) if feedback else rates[new].copy()
            try:  # copies, so that a controller can neither see nor change the other samples
                answer = controller(now_s, times[new].copy(), seen[new], reported)
            except Exception as error:
                error.add_note(f"in the controller's call at {now_s:.15g} s")
                raise
            try:
                normal, beam = normals[k], beams[k] = _command(answer, scenario, max_tilt)
            except InputError as error:
                raise InputError(f"the controller's design at {now_s:.12g} s: {error}") from None
            # With no delay, a sample at the next call is reported under this design, and then
            # counted under the next.
            first, last = begins[k], max(begins[k + 1], *known[k + 2 : k + 3], 0)
            if slew_deg_s is not None:
                elapsed_s = np.append(times[first:last] - now_s, period_s)
                path = _turned(
                    pointing if k else normal, normal, math.radians(slew_deg_s) * elapsed_s
                )
                normal, pointing = path[:-1], path[-1]
            if first < last:
                rates[first:last] = link.rates(first, last, normal, beam)
            report(k + 1)

    power = scenario.signal.variance * np.einsum("rn,rn->r", beams, beams)
    met = _meets(rates, rate)
    at_start = np.minimum(begins[:-1], len(times) - 1)
    status = np.where(met[at_start], result.FEASIBLE, result.TOO_LITTLE_DRIVE).astype(object)
    fields = power, np.zeros(len(power)), rates[at_start], normals, beams, np.empty((len(power), 0))
    return rates, Schedule(instants, Design(met[at_start], status, *fields))
