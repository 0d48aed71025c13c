"""The speed and the memory of `bit_errors`."""

import tracemalloc
from functools import partial

import numpy as np
from timing import ROOM, design, seconds

import vlcbo

TIMED_BITS = 10**7


def modem() -> None:
    """Print the bits a second for each modulation, and the peak memory by the number of bits."""
    room = ROOM.replace(leds={"bandwidth_hz": 20e6})
    pose = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=-45, pitch_deg=30)
    best = design(pose)
    # The slowest case: each LED clips OFDM at a level of its own.
    clipping_beam = np.linspace(0.6, 1, len(room.leds)) * room.drive_limit
    send = partial(vlcbo.bit_errors, room, pose, best.normal, bandwidth_hz=50e6, bounces=3)
    send(best.beam, modulation="ook", bits=1)  # solves the room

    print("bit_errors, in million bits a second: a design; every LED near its limit")
    for name in ("ook", "4-pam", "4-qam", "16-qam", "256-qam"):
        cells = []
        for beam in (best.beam, clipping_beam):
            took_s = seconds(partial(send, beam, modulation=name, bits=TIMED_BITS), repeats=3)
            cells.append(f"{TIMED_BITS / 1e6 / took_s:6.1f}")
        print(f"  {name:<8}", *cells)

    for bits in (10**6, 10**7, 10**8):
        tracemalloc.start()
        send(best.beam, modulation="16-qam", bits=bits)
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"  {bits:>11,} bits: a peak of {peak_bytes / 1e6:.1f} MB")
