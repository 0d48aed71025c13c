"""What a moving user gets from a design that was made a moment ago."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.model.pose import Pose
from vlcbo.model.rate import achievable_rate
from vlcbo.model.scenario import Scenario

CAUSES = ("served", "unservable", "blocked or moved", "rotation")


def sample_at(times_s: Array, instants_s: ArrayLike) -> np.ndarray:
    """The index of the last sample at or before each instant; -1 before the first."""
    slack = 1e-9 + 4 * np.spacing(np.abs(times_s).max())  # 0.3 s must find 30 × 0.01 s
    return np.searchsorted(times_s, np.add(instants_s, slack), side="right") - 1


def last_refresh(times_s: Array, period_s: float, delay_s: float) -> np.ndarray:
    """For each time, the index of the pose from which the design in force was made.

    A design is made every `period_s` from the first time on, and takes effect `delay_s` later.
    The index is -1 until the first one does.
    """
    period_s = checks.number("period_s", period_s, above=0)
    elapsed = times_s - times_s[0] - checks.number("delay_s", delay_s, least=0)
    return sample_at(times_s, times_s[0] + period_s * np.floor(elapsed / period_s + 1e-4))


def with_margin(scenario: Scenario, beam: Array, margin_db: ArrayLike) -> Array:
    """`beam` with `margin_db` more power, as far as each LED's drive limit allows."""
    factor = 10 ** (checks.numbers("margin_db", margin_db, least=0) / 20)
    return np.minimum(beam * factor[..., None], scenario.drive_limit)


def held_design(
    scenario: Scenario, then: Pose, now: Pose, normal: Array, beam: Array, rate: float
) -> tuple[Array, np.ndarray]:
    """The rate at `now` of a design made for `then`, and the index in `CAUSES` of its fate.

    A miss is "unservable" if there was no design. It is "blocked or moved" if it would also have
    come about with the hand perfectly still relative to the body. Otherwise it is "rotation".
    """
    rates = achievable_rate(scenario, now, normal, beam)
    carried_yaw = then.yaw_deg + now.heading_deg - then.heading_deg
    carried = Pose(now.position_m, carried_yaw, then.pitch_deg, then.roll_deg, now.heading_deg)
    moved = achievable_rate(scenario, carried, normal, beam) < rate
    return rates, np.select([rates >= rate, ~beam.any(axis=-1), moved], [0, 1, 2], 3)
