"""A user who walks: the orientation-based random waypoint model of Soltani et al.

The statistics are the measured ones in the authors' code, github.com/mdsoltani/ORWP.
`random_walk` also gives the smooth walk of `vlcbo.beyond.motion.smooth_walk`.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vlcbo import checks
from vlcbo.beyond.motion import smooth_walk
from vlcbo.checks import Array, Mask
from vlcbo.errors import InputError
from vlcbo.model.channel import check_scenario
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

MAX_STEPS = 10_000_000
MAX_WAYPOINTS = 1_000_000

# Each model's default height_m, speed_m_s and mean_pause_s.
DEFAULTS = {
    "waypoint": (1.2, 1.0, 10.0),
    "smooth": (smooth_walk.HEIGHT_M, smooth_walk.SPEED_M_S, 0.0),
}

# Rows: mean (deg), standard deviation (deg), coherence time (s).
# Columns: yaw about its mean of heading − 90°, pitch, roll.
WALKING = np.array([[0.0, 28.81, -1.35], [10.0, 3.26, 5.42], [0.131, 0.176, 0.142]])  # Gaussian
PAUSED = np.array([[0.0, 30.0, -0.84], [3.67, 2.39, 2.21], [0.342, 0.377, 0.331]])  # Laplace


@dataclass(frozen=True, eq=False)
class Walk:
    """A pose at each of T times."""

    times_s: Array  # (T,)
    pose: Pose  # shape (T,)
    paused: Mask  # (T,)


def _route(
    rng: np.random.Generator, floor_m: Array, times_s: Array, speed_m_s: float, mean_pause_s: float
) -> tuple[Array, Array, Mask]:
    """Floor position, heading and whether the user stands still, at each time."""
    # The knots alternate between leaving a waypoint and reaching the next.
    knots, places, headings = [0.0], [rng.uniform(0, floor_m)], []
    while knots[-1] <= times_s[-1]:
        goal = rng.uniform(0, floor_m)
        leg = goal - places[-1]
        arrival = knots[-1] + float(np.hypot(*leg)) / speed_m_s
        knots += [arrival, arrival + rng.exponential(mean_pause_s)]
        places += [goal, goal]
        headings.append(np.degrees(np.arctan2(leg[1], leg[0])))
    stage = np.searchsorted(knots, times_s, side="right") - 1
    position = np.column_stack([np.interp(times_s, knots, axis) for axis in np.transpose(places)])
    return position, np.array(headings)[stage // 2], stage % 2 == 1


def _orientation(rng: np.random.Generator, paused: Mask, step_s: float) -> Array:
    """The three angles (T, 3). Their autocorrelation falls to 0.05 in one coherence time."""
    from scipy.signal import lfilter
    from scipy.special import log_ndtr

    mean, deviation, coherence_s = np.where(paused[:, None], PAUSED[:, None], WALKING[:, None])
    gaussian = rng.standard_normal(mean.shape)
    for start, end in pairwise([1, *(2 + np.flatnonzero(np.diff(paused[1:]))), len(paused)]):
        for k, memory in enumerate(0.05 ** (step_s / coherence_s[start])):
            gain, before = np.sqrt(1 - memory**2), [memory * gaussian[start - 1, k]]
            noise = gaussian[start:end, k]
            gaussian[start:end, k] = lfilter([gain], [1, -memory], noise, zi=before)[0]
    # Matching quantiles gives the Laplace law, and no jump where a pause begins or ends.
    laplace = -np.sign(gaussian) * (np.log(2) + log_ndtr(-np.abs(gaussian))) / np.sqrt(2)
    return mean + deviation * np.where(paused[:, None], laplace, gaussian)


def random_walk(
    scenario: Scenario,
    duration_s: float,
    *,
    step_s: float = 0.01,
    seed: int = 0,
    height_m: float | None = None,
    speed_m_s: float | None = None,
    mean_pause_s: float | None = None,
    model: str = "waypoint",
) -> Walk:
    """Walk to a uniform waypoint, pause for an exponential time, and repeat.

    The user does not avoid bystanders. docs/moving.md compares the two models.

    Parameters
    ----------
    height_m, speed_m_s, mean_pause_s
        By default 1.2 m, 1 m/s and 10 s for "waypoint". For "smooth" they are 1.16 m, 0.4 m/s
        and no pause, and the height and the speed between pauses are means.
    model
        "waypoint" walks straight, turns at once and holds the phone as Soltani et al. measured.
        "smooth" is fitted to recordings of people who texted; "recorded" is another name for it.
    """
    model = "smooth" if isinstance(model, str) and model == "recorded" else model
    defaults = DEFAULTS[checks.choice("model", model, DEFAULTS)]
    height_m = defaults[0] if height_m is None else height_m
    speed_m_s = defaults[1] if speed_m_s is None else speed_m_s
    mean_pause_s = defaults[2] if mean_pause_s is None else mean_pause_s
    step_s = checks.number("step_s", step_s, above=0)
    steps = int(checks.number("duration_s", duration_s, least=step_s) / step_s + 1e-9) + 1
    if steps > MAX_STEPS:
        raise InputError(f"duration_s / step_s gives {steps:,} steps; the limit is {MAX_STEPS:,}")
    check_scenario(scenario)
    size = scenario.room.size_m
    height_m = checks.number("height_m", height_m, least=0, most=size[2])
    speed_m_s = checks.number("speed_m_s", speed_m_s, above=0, most=100)
    mean_pause_s = checks.number("mean_pause_s", mean_pause_s, least=0)
    if duration_s > MAX_WAYPOINTS * (np.hypot(*size[:2]) / 3 / speed_m_s + mean_pause_s):
        raise InputError(f"duration_s = {duration_s:g} takes over {MAX_WAYPOINTS:,} waypoints")
    checks.check_memory("the steps of duration_s", steps, 30)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))

    times_s = np.arange(steps, dtype=float) * step_s
    if model == "smooth":
        return Walk(
            times_s, *smooth_walk.poses(rng, size, times_s, height_m, speed_m_s, mean_pause_s)
        )
    route_rng, angle_rng = rng.spawn(2)
    floor, heading, paused = _route(route_rng, size[:2], times_s, speed_m_s, mean_pause_s)
    yaw, pitch, roll = _orientation(angle_rng, paused, step_s).T
    position = np.column_stack([floor, np.full(steps, height_m)])
    return Walk(times_s, Pose(position, heading - 90 + yaw, pitch, roll, heading), paused)
