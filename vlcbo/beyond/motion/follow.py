"""`follow`: a controller that designs for where a moving user may be.

Each refresh has a few offers, from bold to cautious, and takes the one whose power plus priced
risk is least. docs/moving.md has the method.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks, request, result
from vlcbo.beyond.motion.forecast import SHELL, Forecast
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.channel import check_pose, gains_toward
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.result import Design
from vlcbo.runtime.threads import in_parts
from vlcbo.solvers.problem import Solution

MAX_LEDS, MAX_DESIGNS = 400, 1_000_000
RADII = np.array([1, 2, 3.2, 5])  # of the shells of futures that the offers cover
MARGINS = 10 ** (np.array([0, 0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2, 3, 4.5, 6, 9]) / 20)
PRICE = 0.3  # of the asked outage, as a share of the usual power
AIM = 0.6  # of the asked outage: misses come in bursts, so the rest is kept in hand
_GAP, _CHECKS = 0.03, 8


@dataclass(frozen=True, eq=False)
class Schedule:
    """Design k is in force from `times_s[k]` until the next."""

    times_s: Array  # (R,)
    design: Design  # (R,)

    def at(self, times_s: ArrayLike) -> Design:
        """The design in force at each time; before the first, that one."""
        after = np.searchsorted(self.times_s, checks.numbers("times_s", times_s), side="right")
        return self.design[np.maximum(after - 1, 0)]


class _Offers(NamedTuple):
    """For each refresh L normals, each with a beam at M margins, the last being full drive."""

    normal: Array  # (R, L, 3)
    drive: Array  # (R, L, N), with no margin
    full: Array  # (R, L, N): 1 for each LED that may be seen
    cost: Array  # (R, L, M)
    signal: Array  # (R, L, M), at the predicted pose
    risk: Array  # (R, L, M): the share of time that it is expected to miss
    missed: Array  # (R, L, M): the share that it would have missed; known only afterwards


def _with_margins(drive: Array, full: Array) -> Array:
    scaled = np.minimum(drive[..., None, :] * MARGINS[:, None], 1)
    return np.concatenate([scaled, full[..., None, :]], axis=-2)


def _offers(
    scenario: Scenario,
    rate: float,
    tilt: float,
    shells: Pose,
    judges: Pose,
    shares: Array,
    real: Pose,
) -> _Offers:
    from vlcbo.beyond.exact import for_all

    count, leds, cos_fov = len(shells), len(scenario.leds), scenario.receiver.cos_fov

    def solve(weights: Array, directions: Array) -> Solution:
        return for_all.solve(weights, directions, cos_fov, np.full(len(weights), tilt), _GAP)

    weights, directions = request.sets_of(scenario, shells, rate)
    covering = solve(weights.reshape(-1, SHELL, leds), directions.reshape(-1, SHELL, leds, 3))
    predicted = weights[:, :1], directions[:, :1]
    bold = solve(*predicted)
    # Where even the prediction cannot be served, face the most light.
    short = ~bold.drive.any(axis=1)
    strongest = predicted[0][short].max(axis=2, keepdims=True).clip(1e-300)
    bold.normal[short] = solve(predicted[0][short] / strongest * 1e6, predicted[1][short]).normal
    normal = np.concatenate([bold.normal[:, None], covering.normal.reshape(count, -1, 3)], axis=1)
    drive = np.concatenate([bold.drive[:, None], covering.drive.reshape(count, -1, leds)], axis=1)

    def gains(weights: Array, directions: Array) -> Array:  # (R, L, N, K)
        seen = gains_toward(weights[:, None], directions[:, None], normal[:, :, None], cos_fov)
        return seen.swapaxes(-1, -2)

    judged, at_prediction = gains(*request.sets_of(scenario, judges, rate)), gains(*predicted)
    full: Any = judged.any(axis=-1) | at_prediction.any(axis=-1)
    full |= ~full.any(axis=-1, keepdims=True)
    drives = _with_margins(drive, full)
    return _Offers(
        normal,
        drive,
        full,
        np.sum(drives**2, axis=-1),
        (drives @ at_prediction)[..., 0],
        np.sum((drives @ judged < 1) * shares, axis=-1),
        np.mean(drives @ gains(*request.sets_of(scenario, real, rate)) < 1, axis=-1),
    )


def _choose(
    offers: _Offers, which: np.ndarray, watched_s: Array, lag: int, outage: float, period_s: float
) -> np.ndarray:
    """The flat index of the offer taken at each refresh, among those of its row `which`.

    Risk gets dearer while the misses so far run above the aim. Those of a design are known `lag`
    refreshes later, and count for the `watched_s` in which it was seen.
    """
    cost, risk, missed, signal = (
        values.reshape(len(values), -1)
        for values in (offers.cost, offers.risk, offers.missed, offers.signal)
    )
    taken = np.empty(len(which), dtype=int)
    debt, usual, burst_s = 0.0, 0.0, max(period_s, 0.2, 20 * outage)
    for k, row in enumerate(which):
        if k >= lag:
            excess = missed[which[k - lag], taken[k - lag]] - AIM * outage
            debt = min(max(debt + excess * watched_s[k - lag] / burst_s, -0.5), 4.0)
        serves = signal[row] >= 1
        if not serves.any():  # all that is left is to cover what can be
            taken[k] = np.where(cost[row] > 0, risk[row] - 1e-9 * signal[row], np.inf).argmin()
            continue
        usual += (cost[row, serves].min() - usual) * (min(period_s / 20, 1) if usual else 1)
        price = usual * PRICE / outage * math.exp(debt)
        taken[k] = np.where(serves, cost[row] + price * risk[row], np.inf).argmin()
    return taken


def _check_track(scenario: Scenario, times_s: ArrayLike, track: Pose) -> Array:
    check_pose(scenario, track)
    times = checks.numbers("times_s", times_s)
    if times.ndim != 1 or not times.size or track.shape != times.shape:
        raise InputError(
            f"times_s has shape {times.shape} and track {track.shape}; they must be one list of "
            "times, and a pose for each"
        )
    if (stalls := np.diff(times) <= 0).any():
        k = checks.first(stalls)[0] + 1
        raise InputError(f"times_s[{k}] = {times[k]:.15g} must be above {times[k - 1]:.15g}")
    return times


def _instants(times: Array, period_s: float, delay_s: float) -> Array:
    """When each design takes effect. The first rests on the first sample."""
    refreshes = max(times[-1] - times[0] - delay_s, 0) / period_s
    if refreshes >= MAX_DESIGNS:
        raise InputError(
            f"{times[-1] - times[0]:g} s at period_s = {period_s:g} take {refreshes:,.0f} designs; "
            f"the limit is {MAX_DESIGNS:,}, and times_s is in seconds"
        )
    start = times[0] + delay_s
    while start - delay_s < times[0]:
        start = np.nextafter(start, np.inf)
    return start + period_s * np.arange(int(refreshes + 1e-9) + 1)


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
    """A design every `period_s` for a moving user, from the samples up to `delay_s` before it.

    It aims to miss `rate` for at most the share `outage` of the time, and learns how the user
    moves from `track` as it goes. It always transmits, so every power is finite. `Design.rate`
    and `feasible` hold at the predicted pose, and `lower_bound` is 0.
    """
    times = _check_track(scenario, times_s, track)
    rate = checks.number("rate", request.check_rate(rate))
    tilt = math.radians(checks.number("max_tilt_deg", request.check_tilt(max_tilt_deg)))
    period_s = checks.number("period_s", period_s, least=1e-6, most=1e6)
    delay_s = checks.number("delay_s", delay_s, least=0, most=1e6)
    outage = checks.number("outage", outage, least=1e-9, below=1)
    request.check_size(scenario, MAX_LEDS, "follow", "design")
    instants, leds = _instants(times, period_s, delay_s), len(scenario.leds)
    checks.affordable("the designs of this track and period_s", len(instants), 600 + 40 * leds)

    last = np.searchsorted(times, instants - delay_s, side="right") - 1
    late_s = np.minimum(instants - delay_s - times[last], delay_s + period_s)
    begin, end = np.searchsorted(times, [instants, instants + period_s])
    # In a gap nothing is learnt and nothing is seen, so one set of offers lasts throughout.
    fresh = np.append(True, (np.diff(last) > 0) | (np.diff(late_s) != 0)) | (end > begin)
    rows, which = np.flatnonzero(fresh), np.cumsum(fresh) - 1
    real = begin[:, None] + (end - begin)[:, None] * (np.arange(_CHECKS) + 0.5) / _CHECKS
    real = np.minimum(real.astype(int), len(times) - 1)
    forecast = Forecast(times, track, delay_s, delay_s + period_s, scenario.room.size_m)

    def offer(part: slice) -> _Offers:
        now = last[rows[part]], late_s[rows[part]]
        futures = forecast.shells(*now, RADII), *forecast.samples(*now)
        return _offers(scenario, rate, tilt, *futures, track[real[rows[part]]])

    parts = in_parts(offer, len(rows), 288 // leds, unit="designs")
    offers = _Offers(*map(np.concatenate, zip(*parts, strict=True)))
    lag = 1 + math.ceil(delay_s / period_s + 1e-9)
    taken = _choose(offers, which, period_s * (end > begin), lag, outage, period_s)
    level, margin = np.unravel_index(taken, offers.cost.shape[1:])
    normal, signal = offers.normal[which, level], offers.signal[which, level, margin]
    scaled = np.minimum(offers.drive[which, level] * np.append(MARGINS, 0)[margin, None], 1)
    drive = np.where(margin[:, None] < len(MARGINS), scaled, offers.full[which, level])
    request.verify(normal, np.array(tilt), drive, np.maximum(signal, 1))

    found = Solution.of(normal, drive, np.zeros(len(drive)))
    design = request.as_design(scenario, found, drive, signal, np.array(rate), 0)
    design.feasible[signal < 1] = False
    design.status[signal < 1] = result.TOO_LITTLE_DRIVE
    design.status[signal == 0] = result.NO_LIGHT
    return Schedule(instants, design)
