"""Advice for Fig. 9, when its rate is too high for the room."""

from __future__ import annotations

import numpy as np

from vlcbo.beyond.exact.highest import highest_rate
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.notebook import Recorder
from vlcbo.reach import round_down
from vlcbo.result import NO_LIGHT, Design


def check_walk(
    record: Recorder,
    scenario: Scenario,
    walk: Pose,
    *,
    walk_rate: float,
    max_tilt_deg: float,
    designs: Design,
) -> None:
    """Give a notice if the steered `designs` serve under half of the places that have light.

    Parameters
    ----------
    record : Recorder
        Prints the notice, and saves it.
    scenario : Scenario
        The room.
    walk : Pose, shape (K,)
        The places of the walk.
    walk_rate : float
        The rate that the designs were asked for, in bit/s/Hz.
    max_tilt_deg : float
        Their tilt limit.
    designs : Design, shape (K,)
        One for each place.
    """
    has_light = designs.status != NO_LIGHT
    if designs.feasible.sum() >= has_light.sum() / 2:
        return
    highest = highest_rate(scenario, walk[np.flatnonzero(has_light)], max_tilt_deg=max_tilt_deg)
    median = float(np.median(highest))
    if median > 0:
        record.notice(
            f"A rate of {walk_rate:g} bit/s/Hz is out of reach on most of the walk of Fig. 9. "
            f"With steering, half of the places that have light reach {median:.2g}. "
            f"Try --set walk_rate={round_down(median):g}"
        )
