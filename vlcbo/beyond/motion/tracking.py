"""Helpers for tracks: gaps, poses between samples, sensor errors, and designs that are held."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.gaps import longest_step_s, stretches
from vlcbo.model.channel import check_pose
from vlcbo.model.pose import ANGLES, Pose
from vlcbo.model.rate import achievable_rate
from vlcbo.model.scenario import Scenario

CAUSES = ("served", "unservable", "blocked or moved", "rotation")


def check_track(times_s: ArrayLike, track: Pose, name: str = "track") -> Array:
    """The times, if they rise and `track` has a pose for each."""
    times = checks.numbers("times_s", times_s)
    if not isinstance(track, Pose):
        raise InputError(f"{name} = {checks.short_repr(track)} must be a vlcbo.Pose")
    if times.ndim != 1 or not times.size or track.shape != times.shape:
        raise InputError(
            f"times_s has shape {times.shape} and {name} {track.shape}; they must be one list of "
            "times, and a pose for each"
        )
    if (stalls := np.diff(times) <= 0).any():
        k = checks.first(stalls)[0] + 1
        raise InputError(f"times_s[{k}] = {times[k]:.15g} must be above {times[k - 1]:.15g}")
    return times


def durations(times_s: Array) -> Array:
    """The time for which each sample stands: until the next, or a median step before a gap."""
    steps = np.diff(times_s)
    usual = np.median(steps) if steps.size else 1.0
    return np.append(np.where(steps > longest_step_s(usual), usual, steps), usual)


def check_reported(name: str, scenario: Scenario, position_m: Array) -> None:
    """Refuse positions (K, 3) that are too far from the room for a sensor's error to explain."""
    size_m = scenario.room.size_m
    tolerated_m = size_m.max()  # far beyond any error, and far short of a mistake of units
    is_far = np.abs(position_m - size_m / 2) > size_m / 2 + tolerated_m
    if is_far.any():
        place = checks.point(position_m[checks.first(is_far)[0]])
        raise InputError(
            f"{name} has the position {place}, far outside the room of {checks.point(size_m)} m; "
            "positions are in metres, from a corner of the floor"
        )


def with_pose_errors(
    scenario: Scenario,
    times_s: ArrayLike,
    track: Pose,
    *,
    position_m: float = 0.05,
    angle_deg: float = 2.0,
    drift_s: float = 2.0,
    seed: int = 0,
) -> Pose:
    """`track` as sensors with drifting errors report it, for `seen` in `replay`.

    Each error is a Gauss-Markov process whose correlation falls to 1/e in `drift_s`. `position_m`
    is the RMS distance, and `angle_deg` the RMS error of each angle. The heading shares the error
    of the yaw. Positions stay within the room.
    """
    check_pose(scenario, track)
    times = check_track(times_s, track)
    sizes = [checks.number("position_m", position_m, least=0) / 3**0.5] * 3
    sizes += [checks.number("angle_deg", angle_deg, least=0)] * 3
    kept = np.exp(-np.diff(times) / checks.number("drift_s", drift_s, least=1e-9))
    errors = np.random.default_rng(checks.integer("seed", seed, 0)).normal(
        0, sizes, (len(times), 6)
    )
    errors[1:] *= np.sqrt(1 - kept**2)[:, None]
    for k, share in enumerate(kept.tolist()):
        errors[k + 1] += share * errors[k]
    position = np.clip(track.position_m + errors[:, :3], 0, scenario.room.size_m)
    return Pose(
        position,
        *(getattr(track, a) + errors[:, k] for a, k in zip(ANGLES, (3, 4, 5, 3), strict=True)),
    )


def outings(times_s: Array, break_s: float) -> Array:
    """The first and last time (S, 2) of each run of `stretches` with no gap over `break_s`."""
    begins, ends = stretches(times_s).T
    apart = begins[1:] - ends[:-1] > break_s
    return np.column_stack([begins[np.append(True, apart)], ends[np.append(apart, True)]])


def spread_over(spans_s: Array, count: int, lasting_s: float) -> Array:
    """`count` evenly spaced instants in the spans (S, 2), at least `lasting_s` before a span ends.

    Each is a multiple of 0.01 s after its span's start, and so on a sample of a model's walk.
    """
    spare = (spans_s[:, 1] - spans_s[:, 0] - lasting_s).round(6)
    opens, spare = spans_s[spare >= 0, 0], spare[spare >= 0]
    if not spare.size:
        raise InputError(f"no stretch of the track lasts {lasting_s:g} s without a gap")
    spread = np.linspace(0, spare.cumsum()[-1], checks.integer("count", count, 1))
    within = np.searchsorted(spare.cumsum(), spread)
    into = (spread - (spare.cumsum() - spare)[within]).round(2)
    return opens[within] + np.minimum(into, spare[within])


def pose_at(times_s: Array, track: Pose, instants_s: ArrayLike) -> Pose:
    """The `track` at instants within its `stretches`: linear, with angles along the shorter arc."""
    place = np.interp(np.asarray(instants_s, float), times_s, np.arange(len(times_s)))
    index = np.minimum(place.astype(int), len(times_s) - 2)
    before, after, share = track[index], track[index + 1], place - index
    pairs = ((getattr(before, name), getattr(after, name)) for name in ANGLES)
    return Pose(
        before.position_m + share[..., None] * (after.position_m - before.position_m),
        *(first + share * ((last - first + 180) % 360 - 180) for first, last in pairs),
    )


def last_refresh(times_s: Array, period_s: float, delay_s: float) -> Array:
    """For each time, when the design that is then in force was made.

    A design is made every `period_s` from time 0 on, and takes effect `delay_s` later. The result
    is negative until the first one does.
    """
    period_s = checks.number("period_s", period_s, above=0)
    elapsed = times_s - checks.number("delay_s", delay_s, least=0)
    return period_s * np.floor(elapsed / period_s + 1e-9)  # 0.3 / 0.1 must count as 3


def with_margin(scenario: Scenario, beam: Array, margin_db: ArrayLike) -> Array:
    """`beam` with `margin_db` more power, as far as each LED's drive limit allows."""
    factor = 10 ** (checks.numbers("margin_db", margin_db, least=0) / 20)
    return np.minimum(beam * factor[..., None], scenario.drive_limit)


def held_design(
    scenario: Scenario, then: Pose, now: Pose, normal: Array, beam: Array, rate: float
) -> tuple[Array, np.ndarray]:
    """The rate at `now` of a design made for `then`, and the index in `CAUSES` of the outcome.

    A missed rate is "unservable" if there was no design. It is "blocked or moved" if the rate would
    also be missed with the device held still relative to the body. Otherwise it is "rotation".
    """
    rates = achievable_rate(scenario, now, normal, beam)
    carried_yaw = then.yaw_deg + now.heading_deg - then.heading_deg
    carried = Pose(now.position_m, carried_yaw, then.pitch_deg, then.roll_deg, now.heading_deg)
    moved = achievable_rate(scenario, carried, normal, beam) < rate
    return rates, np.select([rates >= rate, ~beam.any(axis=-1), moved], [0, 1, 2], 3)
