"""The speed and the memory of `bit_errors`, for docs/link.md."""

import tracemalloc
from functools import partial

import numpy as np
from timing import ROOM, design, seconds

import vlcbo


def modem() -> None:
    room, pose = ROOM.replace(leds={"bandwidth_hz": 20e6}), vlcbo.Pose((2.8, 2.4, 1.2), -45, 30)
    best = design(pose)
    clipping = np.linspace(0.6, 1, len(room.leds)) * room.drive_limit
    send = partial(vlcbo.bit_errors, room, pose, best.normal, bandwidth_hz=50e6, bounces=3)
    send(best.beam, modulation="ook", bits=1)  # solves the room
    print("bit_errors, in million bits a second: a design; every LED near its limit")
    for name in ("ook", "4-pam", "4-qam", "16-qam", "256-qam"):
        jobs = (partial(send, beam, modulation=name, bits=10**7) for beam in (best.beam, clipping))
        print(f"  {name:<8}", *(f"{10 / seconds(job, 3):6.1f}" for job in jobs))
    for bits in (10**6, 10**7, 10**8):
        tracemalloc.start()
        send(best.beam, modulation="16-qam", bits=bits)
        print(f"  {bits:>11,} bits: a peak of {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()
