"""The one definition of each figure's experiment: what the paper fixes, and what it varies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

FIGURE_YAW_DEG = -45.0  # in Fig. 6 the user faces the top right corner


@dataclass(frozen=True)
class Setting:
    """What the paper fixes, and the axes of its figures."""

    rate: float = 5.0
    max_tilt_deg: float = 30.0
    jitter_deg: float = 0.5
    walk_rate: float = 1.0
    gain_bounds: str = "printed"  # the reading of (34) in Fig. 11
    figure_height_m: float | None = 1.2  # for claims about places; None: each case's own

    def __post_init__(self) -> None:
        for name in ("rate", "max_tilt_deg", "jitter_deg", "walk_rate"):
            checks.numbers(name, getattr(self, name))

    @property
    def tilts(self) -> Array:
        """The four curves of Figs. 7, 8(b) and 9. The first is the fixed PD."""
        return self.max_tilt_deg * np.array([0, 1 / 2, 2 / 3, 1])

    @property
    def three_rates(self) -> Array:
        return self.rate * np.array([0.8, 1.0, 1.2])

    @property
    def rate_axis(self) -> Array:
        return self.rate * np.linspace(0.2, 1.4, 25)

    @property
    def tilt_axis(self) -> Array:
        return np.arange(0, 45.1, 2.5)

    @property
    def bound_axis(self) -> Array:
        return np.linspace(0, 5, 21)

    @property
    def yaw_bounds(self) -> Array:
        """Boxes (21, 3) in which only the bound on yaw follows `bound_axis`."""
        return np.column_stack([self.bound_axis, np.full((21, 2), self.jitter_deg)])


def paper_sweep(figure: str, setting: Setting | None = None) -> dict[str, Any]:
    """The arguments of `design` that give the curves of one of the paper's figures.

    `design(room, pose, **paper_sweep("8a"))` has these axes, whichever `method` you choose:

    "7"    4 tilt limits: 0 (the fixed PD), 15°, 20° and 30°
    "8a"   3 rates × 19 tilt limits
    "8b"   4 tilt limits × 25 rates
    "9"    4 tilt limits × the poses of a walk
    "10"   robust with OAR and without, then non-robust with OAR and without
    "11a"  (robust OAR, perfect OAR, robust non-OAR, perfect non-OAR) × 25 rates
    "11b"  (all three bounds, the bound on yaw alone, perfect) × (OAR, non-OAR) × 21 bounds
    "11c"  (robust, perfect) × 19 tilt limits
    """
    at = setting or Setting()
    if not isinstance(at, Setting):
        raise InputError(
            f"setting = {checks.short_repr(setting)} must be a Setting, such as "
            "vlcbo.claims.paper.Setting(rate=4)"
        )
    tilt, jitter = at.max_tilt_deg, at.jitter_deg
    boxes = np.broadcast_arrays(at.bound_axis[:, None], at.yaw_bounds, 0.0)
    sweeps: dict[str, tuple[Any, Any, Any]] = {
        "7": (at.rate, at.tilts, 0),
        "8a": (at.three_rates[:, None], at.tilt_axis, 0),
        "8b": (at.rate_axis, at.tilts[:, None], 0),
        "9": (at.walk_rate, at.tilts[:, None], 0),
        "10": (at.rate, [tilt, 0] * 2, [[jitter]] * 2 + [[0]] * 2),
        "11a": (at.rate_axis, [[tilt]] * 2 + [[0]] * 2, [[[jitter]], [[0]]] * 2),
        "11b": (at.rate, [[tilt], [0]], np.array(boxes)[:, None]),
        "11c": (at.rate, at.tilt_axis, [[[jitter]], [[0]]]),
    }
    values = sweeps[checks.choice("figure", figure, sweeps)]
    return dict(zip(("rate", "max_tilt_deg", "jitter_deg"), values, strict=True))


def diagonal_walk(scenario: Scenario, pose: Pose) -> Pose:
    """The walk (..., 121) of Fig. 9, facing ahead, at the height, pitch and roll of `pose`."""
    width, depth, _ = scenario.room.size_m
    along = np.linspace(0, 1, 121)
    place = np.broadcast_arrays((along * width).round(9), along * depth, pose.position_m[..., 2:])
    pitch, roll = (np.expand_dims(angle, -1) for angle in (pose.pitch_deg, pose.roll_deg))
    return Pose(np.stack(place, axis=-1), np.degrees(np.arctan2(depth, width)) - 90, pitch, roll)
