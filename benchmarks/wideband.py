"""Wideband speed: a link against a stand-in, a map, and `throughput`.

An error is the largest difference from ray tracing, as a share of the reflected gain. The stand-in
runs at only a few frequencies, and its time is scaled to all of them.
"""

import sys
import time
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import plain_patches
from timing import ROOM, ROOT, design, in_new_process, peak_memory_bytes, seconds

import vlcbo
from vlcbo.experiments import random_poses
from vlcbo.runtime.threads import without_blas_threads

sys.path.append(str(ROOT / "tests"))
from rays import BARRY, BARRY_POSE, traced

UP = (0, 0, 1)
FREQUENCIES_HZ = 1e6 * np.arange(301)
CHECKED_HZ = FREQUENCIES_HZ[::20]  # at which the error is measured
ROOM_A = "Barry's room A"
ROOMS = {
    ROOM_A: (BARRY, FREQUENCIES_HZ),
    "the paper's room": (ROOM, FREQUENCIES_HZ[:-1]),  # its limit is just below 300 MHz
}


class FirstCall(NamedTuple):
    """A first `frequency_response`, which solves the room."""

    took_s: float
    megabytes: float


class StandIn(NamedTuple):
    """A run of `plain_patches`."""

    took_s: float  # for all of `FREQUENCIES_HZ`
    responses: list[complex]  # at the first of `CHECKED_HZ`
    patch_count: int


def _print_first_call(room_name: str, pose_count: int) -> None:
    """What a new process does for `_first_call`."""
    room, frequencies_hz = ROOMS[room_name]
    poses = BARRY_POSE if pose_count == 1 else random_poses(room, pose_count)
    took_s = seconds(partial(vlcbo.frequency_response, room, poses, UP, frequencies_hz), repeats=1)
    print(took_s, peak_memory_bytes() / 1e6)


def _first_call(room_name: str, pose_count: int) -> FirstCall:
    """Measure a first call, in a process of its own."""
    process = in_new_process(__file__, room_name, str(pose_count), OPENBLAS_NUM_THREADS="1")
    return FirstCall(*map(float, process.output.split()))


def _stand_in(side_m: float, frequency_count: int, *, stepped: bool) -> StandIn:
    """Run the stand-in at a few frequencies, and scale its time to all of them."""
    start = time.perf_counter()
    room = plain_patches.Room(BARRY, BARRY_POSE.position_m, side_m)
    each_response = room.responses(step_hz=CHECKED_HZ[1], stepped=stepped)
    responses = [next(each_response)]
    ready = time.perf_counter()
    responses += islice(each_response, frequency_count - 1)
    frequency_s = (time.perf_counter() - ready) / (frequency_count - 1)
    took_s = ready - start + frequency_s * (len(FREQUENCIES_HZ) - 1)
    return StandIn(took_s, responses, room.patch_count)


def _print_against_ray_tracing(our_link_s: float) -> None:
    """The error of vlcbo in room A, and the error and the time of each size of the stand-in."""
    gains, delays_s = traced(BARRY, led=0, pose=BARRY_POSE, bounces=3, rays=2_000_000)
    expected = np.array([gains @ np.exp(-2j * np.pi * hertz * delays_s) for hertz in CHECKED_HZ])

    def error(found: np.ndarray | list[complex]) -> str:
        return f"{np.abs(found - expected).max() / gains.sum():.2%}"

    link = partial(vlcbo.frequency_response, BARRY, BARRY_POSE, UP)
    (reflected,) = link(CHECKED_HZ) - link(CHECKED_HZ, bounces=0)
    print(
        f"Error against ray tracing {error(reflected)}; "
        f"a later link {1e3 * seconds(partial(link, FREQUENCIES_HZ)):.1f} ms"
    )
    with without_blas_threads():
        for side_m in (0.5, 0.25, 0.2, 1 / 6):
            stepped = _stand_in(side_m, frequency_count=len(CHECKED_HZ), stepped=True)
            plain = _stand_in(side_m, frequency_count=3, stepped=False)
            print(
                f"Our stand-in for owcsimpy, {stepped.patch_count:,} patches: "
                f"error {error(stepped.responses)}; "
                f"{plain.took_s:.1f} s ({plain.took_s / our_link_s:.1f}× ours), "
                f"stepped {stepped.took_s:.1f} s ({stepped.took_s / our_link_s:.1f}×)"
            )


def wideband() -> None:
    """Print the times and the errors of `frequency_response`, and the time of `throughput`."""
    link_s = {}
    for name in ROOMS:
        one = _first_call(name, pose_count=1)
        many = _first_call(name, pose_count=1000)
        link_s[name] = one.took_s
        print(
            f"From cold in {name}: one link {one.took_s:.2f} s; 1,000 poses {many.took_s:.2f} s, "
            f"{many.took_s / one.took_s:.1f}× that, in {many.megabytes:.0f} MB"
        )
    _print_against_ray_tracing(link_s[ROOM_A])

    poses = random_poses(ROOM, 10_000)
    best = design(poses)
    job = partial(vlcbo.throughput, ROOM, poses, best.normal, best.beam, bandwidth_hz=1e8)
    print(f"throughput, 10,000 poses in 100 MHz with bounces=0: {seconds(job, repeats=3):.2f} s")


if __name__ == "__main__":
    _print_first_call(room_name=sys.argv[1], pose_count=int(sys.argv[2]))
