"""The figures of docs/wideband.md: a link against a stand-in, a map, and `throughput`."""

import resource
import sys
import time
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import plain_patches
from timing import ROOM, ROOT, design, in_new_process, seconds

import vlcbo
from vlcbo.experiments import random_poses
from vlcbo.runtime.threads import without_blas_threads

sys.path.append(str(ROOT / "tests"))
from rays import BARRY, BARRY_POSE, traced

UP, FREQUENCIES_HZ = (0, 0, 1), 1e6 * np.arange(301)
ROOMS = {"Barry's room A": (BARRY, FREQUENCIES_HZ), "the paper's room": (ROOM, FREQUENCIES_HZ[:-1])}


def _cold(name: str, count: int) -> tuple[float, float]:
    """Seconds and peak megabytes of a first call, in a process of its own."""
    output = in_new_process(__file__, name, str(count), OPENBLAS_NUM_THREADS="1")[1]
    took, megabytes = map(float, output.split())
    return took, megabytes


def _stand_in(side_m: float, step_hz: float, count: int, stepped: bool) -> tuple[float, list, int]:
    """Its time for all frequencies, scaled from `count` of them; its answers; its patches."""
    start = time.perf_counter()
    room = plain_patches.Room(BARRY, BARRY_POSE.position_m, side_m)
    responses = room.responses(step_hz, stepped=stepped)
    found, ready = [next(responses)], time.perf_counter()
    found += islice(responses, count - 1)
    each = (time.perf_counter() - ready) / (count - 1)
    return ready - start + each * (len(FREQUENCIES_HZ) - 1), found, room.patches


def wideband() -> None:
    links = {}
    for name in ROOMS:
        (links[name], _), (many, megabytes) = _cold(name, 1), _cold(name, 1000)
        print(
            f"From cold in {name}: one link {links[name]:.2f} s; 1,000 poses {many:.2f} s, "
            f"{many / links[name]:.1f}× that, in {megabytes:.0f} MB"
        )
    ours, checked = links["Barry's room A"], FREQUENCIES_HZ[::20]
    gains, delays = (values.ravel() for values in traced(BARRY, 0, BARRY_POSE, 3, 2_000_000))
    expected = np.array([gains @ np.exp(-2j * np.pi * f * delays) for f in checked])

    def error(found: np.ndarray | list) -> str:
        return f"{np.abs(found - expected).max() / gains.sum():.2%}"

    link = partial(vlcbo.frequency_response, BARRY, BARRY_POSE, UP)
    print(
        f"Error against ray tracing {error((link(checked) - link(checked, bounces=0))[0])}; "
        f"a later link {1e3 * seconds(partial(link, FREQUENCIES_HZ)):.1f} ms"
    )
    with without_blas_threads():
        for side_m in (0.5, 0.25, 0.2, 1 / 6):
            stepped, found, patches = _stand_in(side_m, checked[1], len(checked), True)
            plain = _stand_in(side_m, checked[1], 3, False)[0]
            print(
                f"Our stand-in for owcsimpy, {patches:,} patches: error {error(found)}; "
                f"{plain:.1f} s ({plain / ours:.1f}× ours), "
                f"stepped {stepped:.1f} s ({stepped / ours:.1f}×)"
            )
    poses = random_poses(ROOM, 10_000)
    best = design(poses)
    job = partial(vlcbo.throughput, ROOM, poses, best.normal, best.beam, bandwidth_hz=1e8)
    print(f"throughput, 10,000 poses in 100 MHz with bounces=0: {seconds(job, 3):.2f} s")


if __name__ == "__main__":
    (room, frequencies_hz), count = ROOMS[sys.argv[1]], int(sys.argv[2])
    where = BARRY_POSE if count == 1 else random_poses(room, count)
    job = partial(vlcbo.frequency_response, room, where, UP, frequencies_hz)
    took, peak = seconds(job, 1), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if sys.platform == "linux":  # there ru_maxrss would count the parent's peak as well
        peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(took, peak / 1e6)
