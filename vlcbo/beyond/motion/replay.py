"""`replay`: run any controller in a closed loop, against a true room and a true track."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.beyond.motion.tracking import check_reported, check_track, durations
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import check_pose, gains_toward, link_geometry
from vlcbo.model.pose import Pose
from vlcbo.model.rate import noise_floor
from vlcbo.model.scenario import Scenario
from vlcbo.result import Design
from vlcbo.runtime.progress import progress

MAX_DESIGNS = 1_000_000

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


def check_timing(period_s: Any, delay_s: Any) -> tuple[float, float]:
    """The period and the delay of a controller."""
    period_s = checks.number("period_s", period_s, least=1e-6, most=1e6)
    return period_s, checks.number("delay_s", delay_s, least=0, most=1e6)


def _instants(times: Array, period_s: float, delay_s: float) -> Array:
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
    """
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
        raise InputError(f"controller = {checks.brief(controller)} must be callable")
    instants, leds = _instants(times, period_s, delay_s), len(scenario.leds)
    checks.affordable("the designs of this track and period_s", len(instants), 20 + 2 * leds)

    known = [0, *np.searchsorted(times, instants - delay_s, side="right").tolist()]
    begins = [*np.searchsorted(times, instants).tolist(), len(times)]
    normals, beams = np.empty((len(instants), 3)), np.empty((len(instants), leds))
    rates, link, pointing = np.full(len(times), np.nan), _Link(scenario, track), np.zeros(3)
    with progress(len(instants), "designs") as report:
        for k, now_s in enumerate(instants.tolist()):
            new = slice(known[k], known[k + 1])
            try:  # copies, so that a controller can neither see nor change the other samples
                answer = controller(now_s, times[new].copy(), seen[new], rates[new].copy())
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
    met = rates >= rate * (1 - 1e-9)
    at_start = np.minimum(begins[:-1], len(times) - 1)
    status = np.where(met[at_start], result.FEASIBLE, result.TOO_LITTLE_DRIVE).astype(object)
    fields = power, np.zeros(len(power)), rates[at_start], normals, beams, np.empty((len(power), 0))
    schedule = Schedule(instants, Design(met[at_start], status, *fields))
    if not (weights := durations(times)[begins[0] :]).size:
        warnings.warn(
            f"delay_s = {delay_s:g} is longer than the track, which lasts "
            f"{times[-1] - times[0]:g} s. No design takes effect on it, so it has no outage and "
            "no power (NaN)",
            stacklevel=2,
        )
        return Run(rates, math.nan, math.nan, schedule)
    series = ~met[begins[0] :], np.repeat(power, np.diff(begins))
    outage, mean_power = (float(np.average(each, weights=weights)) for each in series)
    return Run(rates, outage, mean_power, schedule)
