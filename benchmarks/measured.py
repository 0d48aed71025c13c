"""The channel model against signal strengths that were measured in a real room.

The data are `data/RSS_0616.txt` of github.com/ShawnSun95/VLPCalibration, commit 1202d12. They are
not shipped: set VLCBO_MEASURED to that file. A PD stands at five places, with four tilts at each,
under five LEDs. The strengths have no unit, so one gain is fitted for each LED. The check therefore
tests the channel's shape, and not its level.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import vlcbo

ROOM_SIZE_M = (5.5, 6.5, 2.85)  # not in the data; this holds every LED and place
WELL_IN_VIEW_DEG = 60  # at steeper angles, reflected light is a large part of a reading


class Readings(NamedTuple):
    """The strengths (P, N) of N LEDs at P poses."""

    led_positions_m: np.ndarray
    poses: vlcbo.Pose
    strengths: np.ndarray


def read(path: str) -> Readings:
    """Read the rows of place and strengths, then the LEDs' positions, then the row of tilts."""
    lines = Path(path).read_text("utf-8").splitlines()
    rows = [[float(word) for word in line.split()] for line in lines if line.strip()]
    width = len(rows[0])
    led_count = width - 3
    pose_count = next(k for k, row in enumerate(rows) if len(row) != width)
    table = np.array(rows[:pose_count])
    led_positions_m = np.array(rows[pose_count : pose_count + led_count])
    tilts_deg = np.degrees(rows[pose_count + led_count])
    # The PD turns toward +y, which is a negative pitch. All places come before the next tilt.
    pitch_deg = -np.repeat(tilts_deg, pose_count // len(tilts_deg))
    return Readings(led_positions_m, vlcbo.Pose(table[:, :3], pitch_deg=pitch_deg), table[:, 3:])


def errors_db(strengths: np.ndarray, gains: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Measured over modelled strength at the `used` readings, less each LED's mean."""
    errors = []
    for led in range(gains.shape[1]):
        rows = used[:, led]
        ratio_db = 10 * np.log10(strengths[rows, led] / gains[rows, led])
        errors.append(ratio_db - ratio_db.mean())
    return np.concatenate(errors)


def well_in_view(readings: Readings) -> np.ndarray:
    """Whether the angles at the LED and at the PD are both within `WELL_IN_VIEW_DEG`."""
    toward = readings.led_positions_m - readings.poses.position_m[:, None]
    toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
    cos_at_led = toward[..., 2]  # the LEDs face down
    cos_at_pd = np.einsum("pni,pi->pn", toward, readings.poses.rotation[..., 2])
    return np.minimum(cos_at_led, cos_at_pd) >= np.cos(np.radians(WELL_IN_VIEW_DEG))


def measured() -> None:
    """Print the model's errors, with the line of sight alone and with reflections."""
    path = os.environ.get("VLCBO_MEASURED")
    if not path:
        print("\nA measured room: skipped. Set VLCBO_MEASURED to the file RSS_0616.txt.")
        return
    readings = read(path)
    room = vlcbo.Scenario.paper().replace(
        room={"size_m": ROOM_SIZE_M},
        leds={"positions_m": readings.led_positions_m, "order": 1},
        receiver={"fov_deg": 90},
        body={"cylinders_m": []},
    )
    up = (0, 0, 1)
    direct = vlcbo.channel_gains(room, readings.poses, up)
    reflected = vlcbo.reflected_gains(room, readings.poses, up)
    models = {
        f"line of sight, within {WELL_IN_VIEW_DEG}°": (direct, well_in_view(readings)),
        "line of sight, wherever there is one": (direct, direct > 0),
        "with three bounces": (direct + reflected, np.ones(direct.shape, bool)),
    }
    print("\nA measured room, with one gain fitted for each LED")
    for name, (gains, used) in models.items():
        errors = errors_db(readings.strengths, gains, used)
        rms, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
        print(f"  {name}: {len(errors)} readings, RMS {rms:.2f} dB, worst {worst:.2f} dB")
