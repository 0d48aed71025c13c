"""A pose as one row of numbers, in which form the controllers extrapolate it.

A state is x, y and z in metres, and then yaw, pitch, roll and heading in degrees.
"""

from __future__ import annotations

import numpy as np

from vlcbo.checks import Array
from vlcbo.model.pose import Pose

STATE_SIZE = 7
X, Y, Z, YAW, PITCH, ROLL, HEADING = range(STATE_SIZE)
POSITION_COLUMNS = slice(X, YAW)
ANGLE_COLUMNS = slice(YAW, STATE_SIZE)


def states_of(poses: Pose) -> Array:
    """The states (K, 7) of poses (K,), as a new array."""
    angles = poses.yaw_deg, poses.pitch_deg, poses.roll_deg, poses.heading_deg
    return np.array([*poses.position_m.T, *angles]).T.copy()


def shorter_turn(change_deg: Array) -> Array:
    """The same change of an angle, by a turn of at most 180°."""
    return (change_deg + 180) % 360 - 180
