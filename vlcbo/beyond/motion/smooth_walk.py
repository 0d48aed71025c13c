"""A smooth walk whose statistics are those of people who were recorded while they texted.

The constants are fitted to the six "Texting" runs of
github.com/tyrex-team/benchmarks-attitude-smartphones; docs/moving.md compares the two. The walk is
a function of continuous time, so the step at which it is sampled changes nothing.
"""

import math

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.model.pose import Pose

HEIGHT_M = 1.16
SPEED_M_S = 0.40
MAX_DURATION_S = 1_000_000

STEP_S = 0.1  # the time step of the route
TURN_RAD_S = math.radians(27)  # the RMS rate at which the body turns
STRIDE_S = 1.45  # two steps
SWAY_M = 0.2  # the most that the phone swings aside, so the route keeps this far from a wall

# Rows (tremor, hand, arm): time between independent values (s), their standard deviation (deg).
YAW = ((0.06, 0.5), (0.2, 1.2))
TILT = ((0.05, 0.65), (0.17, 1.45), (0.5, 3.2))


def _spline(points: Array, at: Array) -> Array:
    """The cubic B-spline that passes near `points[k + 1]` at k, and never leaves their hull."""
    from scipy.interpolate import BSpline

    return BSpline(np.arange(-3.0, len(points) + 1), points, 3)(at)


def _noise(rng: np.random.Generator, times_s: Array, spacing_s: float) -> Array:
    """Smooth noise. It is differenced to remove drift, so that a short walk has the right mean."""
    draws = rng.spawn(1)[0].standard_normal(int(times_s.max() / spacing_s) + 7)
    return _spline((draws[2:] - draws[:-2]) / math.sqrt(2), times_s / spacing_s)


def _phase(rng: np.random.Generator, times_s: Array, period_s: float) -> Array:
    """The phase of an irregular oscillation, whose power (unlike noise) is equal in every walk."""
    drift = 2 * _noise(rng, times_s, 3 * period_s)
    return 2 * np.pi * (times_s / period_s + rng.uniform()) + drift


def _steer(rng: np.random.Generator, floor_m: Array, steps: int, mean_pause_s: float) -> Array:
    """Rows of x, y, heading (rad), speed and 1 in a pause, for a walk between uniform waypoints."""
    times_s = np.arange(steps, dtype=float) * STEP_S
    paces = 1 + 0.4 * np.sin(_phase(rng, times_s, 17)) + 0.35 * _noise(rng, times_s, 1.5)
    biases = 0.45 * _noise(rng, times_s, 1.5)
    inset = np.minimum(0.25, floor_m / 4)
    width, depth = floor_m.tolist()
    x, y = goal_x, goal_y = rng.uniform(inset, floor_m - inset).tolist()
    heading, speed, turn, rest_s = rng.uniform(0, math.tau), SPEED_M_S, 0.0, 0.0
    k_speed = k_turn = 1.0
    route = np.empty((steps, 5))
    for k, (pace, bias) in enumerate(zip(paces.clip(0.05).tolist(), biases.tolist(), strict=True)):
        if rest_s <= 0 and math.hypot(goal_x - x, goal_y - y) < 0.35:
            goal_x, goal_y = rng.uniform(inset, floor_m - inset).tolist()
            rest_s = rng.exponential(mean_pause_s) if k else 0.0
        cos, sin = math.cos(heading), math.sin(heading)
        ahead_m = min(
            (width - x if cos > 0 else x) / (abs(cos) + 1e-12),
            (depth - y if sin > 0 else y) / (abs(sin) + 1e-12),
        )
        wanted_speed = wanted_turn = 0.0
        if rest_s <= 0:
            # The room's shape sets how often the user brakes and turns. These two feedback gains
            # keep the mean speed and the RMS turn rate at their recorded values.
            k_speed = min(max(k_speed + (1 - speed / SPEED_M_S) * STEP_S / 20, 0.5), 3)
            k_turn = min(max(k_turn + (1 - (turn / TURN_RAD_S) ** 2) * STEP_S / 25, 0.5), 2)
            bearing = math.atan2(goal_y - y, goal_x - x) + k_turn * bias
            off = math.remainder(bearing - heading, math.tau)
            wanted_turn = k_turn * math.tanh(1.2 * off)
            wanted_speed = min(SPEED_M_S * k_speed * pace * (0.8 + 0.3 * math.cos(off)), ahead_m)
        # No step covers more than a third of the way to the wall.
        speed = min(speed + (wanted_speed - speed) * STEP_S / 0.4, ahead_m / (3 * STEP_S))
        turn += (wanted_turn - turn) * STEP_S / 0.4
        paused = rest_s > 0 and speed < 0.01
        rest_s -= STEP_S * paused
        x, y = x + speed * cos * STEP_S, y + speed * sin * STEP_S
        route[k] = x, y, heading + turn * STEP_S / 2, speed, paused
        heading += turn * STEP_S
    return route


def poses(
    rng: np.random.Generator,
    size_m: Array,
    times_s: Array,
    height_m: float,
    speed_m_s: float,
    mean_pause_s: float,
) -> tuple[Pose, Mask]:
    """The pose at each time, and whether the user stands still. The speed scales the route's time
    axis. It does not change the frequency of the footsteps or of the hand's motion.
    """
    speedup = speed_m_s / SPEED_M_S
    if times_s[-1] > (longest_s := MAX_DURATION_S / max(speedup, 1)):
        raise InputError(
            f"duration_s = {times_s[-1]:g} is too long; the limit of the smooth model at "
            f"speed_m_s = {speed_m_s:g} is {longest_s:,.0f}"
        )
    checks.check_memory("the seconds of duration_s", times_s[-1] * max(speedup, 1), 200)
    route_rng, rng = rng.spawn(2)

    # A slowly varying amplitude of the sway gives prediction errors their heavy tails.
    amplitude = 0.9 + 0.5 * np.sin(_phase(rng, times_s, 23))
    stride = _phase(rng, times_s, STRIDE_S)
    # The speed varies within each footstep. The offset of 1 s keeps the clock positive.
    clock = speedup * (times_s + 1 + 0.025 * amplitude * np.sin(2 * stride)) / STEP_S
    margin_m = min(SWAY_M, size_m[:2].min() / 10)
    steps = int(clock.max()) + 5
    route = _steer(route_rng, size_m[:2] - 2 * margin_m, steps, mean_pause_s * speedup)
    x, y, heading, speed = _spline(route[:, :4], clock).T
    gait = amplitude * np.tanh(2 * speedup * speed / SPEED_M_S)
    swing = gait * np.sin(stride)

    aside_m = margin_m * np.tanh(amplitude**2 * (0.13 * swing + 0.11 * _noise(rng, times_s, 0.35)))
    rise = 0.1 * gait * np.cos(2 * stride) + 0.5 * np.sin(_phase(rng, times_s, 29))
    rise += 0.05 * _noise(rng, times_s, 0.2)
    position = np.column_stack(
        [
            margin_m + x - aside_m * np.sin(heading),
            margin_m + y + aside_m * np.cos(heading),
            height_m + min(0.08, height_m, size_m[2] - height_m) * np.tanh(rise),
        ]
    )
    yaw, pitch, roll = (
        amplitude * sum(size * _noise(rng, times_s, spacing_s) for spacing_s, size in layers)
        for layers in (YAW, TILT, TILT)
    )
    heading_deg = np.degrees(heading)
    yaw += heading_deg - 90 + 6.7 * amplitude * swing
    pitch += 7.0 + 7.7 * np.sin(_phase(rng, times_s, 21))
    roll += 1.9 + 5.6 * np.sin(_phase(rng, times_s, 13))
    paused = route[np.rint(clock).astype(int) + 1, 4] > 0
    return Pose(position, yaw, pitch, roll, heading_deg), paused
