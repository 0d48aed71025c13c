"""`design_for_all` and `follow`: their cost, and what following saves."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import DIRECT, ROOM, cvxpy_baseline, floor, seconds, warm

import vlcbo
from vlcbo.beyond.motion.tracking import with_margin
from vlcbo.beyond.motion.walks import random_walk
from vlcbo.experiments import random_poses

REQUEST, DELAY_S = {"rate": 3, "max_tilt_deg": 30}, 0.02


def sets() -> None:
    centres, rng = random_poses(ROOM, 300)[:, None], np.random.default_rng(0)
    angles = (centres.yaw_deg, centres.pitch_deg, centres.roll_deg)
    poses = vlcbo.Pose(
        (centres.position_m + rng.normal(0, 0.1, (300, 48, 3))).clip(0, 6),
        *(angle + rng.normal(0, 4, (300, 48)) for angle in angles),
    )
    job = partial(vlcbo.design_for_all, ROOM, **REQUEST)
    warm(partial(job, poses))
    found, each = job(poses), seconds(lambda: [job(one) for one in poses], 3) / 300
    print(
        f"A set of 48, one a call: {each * 1e3:.2f} ms, {each / cvxpy_baseline()[0]:.3f} of a "
        f"cvxpy pose; channel_gains {48e3 * floor(poses):.2f} ms; "
        f"optimal {np.mean(found.status[found.feasible] == 'optimal'):.1%}"
    )
    for duration_s in (60, 600):
        walk = random_walk(ROOM, duration_s, step_s=1 / 60, model="smooth")
        job = partial(vlcbo.follow, ROOM, walk.times_s, walk.pose, period_s=0.2, delay_s=DELAY_S)
        took = seconds(partial(job, **REQUEST), 3)
        print(f"follow, {duration_s} s at a period of 0.2 s: {duration_s / took:.0f}× real time")


def _tracks() -> list[tuple[np.ndarray, vlcbo.Pose]]:
    """The CSV files in the folder VLCBO_RECORDINGS, centred in the room; or six model walks."""
    if not (folder := os.environ.get("VLCBO_RECORDINGS")):
        walks = (random_walk(ROOM, 120, step_s=1 / 60, seed=k, model="smooth") for k in range(6))
        return [(walk.times_s, walk.pose) for walk in walks]
    hall, tracks = ROOM.replace(room={"size_m": [200, 200, 3]}), []
    for path in sorted(Path(folder).glob("*.csv")):
        with warnings.catch_warnings(action="ignore"):  # of lost frames
            places = vlcbo.load_track(path, hall, offset_m=(100, 100, 0))[1].position_m[:, :2]
            offset = (103 - (places.min(axis=0) + places.max(axis=0)) / 2).round(2)
            tracks.append(vlcbo.load_track(path, ROOM, offset_m=(*offset, 0)))
    return tracks


def following() -> None:
    print("follow against Algorithm 2 with its best margin in hindsight, after the first 10 s")
    margins_db, tracks = np.arange(0, 30, 0.25), _tracks()
    for period_s, outage in ((0.2, 0.003), (0.5, 0.01)):
        misses, powers = [], []
        for times, track in tracks:
            timing = {"period_s": period_s, "delay_s": DELAY_S, "outage": outage}
            plan = vlcbo.follow(ROOM, times, track, **REQUEST, **timing)
            seen = track[np.searchsorted(times, plan.times_s - DELAY_S, side="right") - 1]
            old = vlcbo.Schedule(plan.times_s, vlcbo.design(ROOM, seen, **REQUEST, **DIRECT))
            counted = times > times[0] + 10
            ours, theirs = plan.at(times[counted]), old.at(times[counted])
            scaled = with_margin(ROOM, theirs.beam, margins_db[:, None])
            pairs = (ours.normal, ours.beam[None]), (theirs.normal, scaled)
            rates = [vlcbo.achievable_rate(ROOM, track[counted], *pair) for pair in pairs]
            misses.append(np.mean(np.vstack(rates) < REQUEST["rate"], axis=1))
            powers.append(np.hstack([np.sum(b**2, axis=-1).mean(axis=1) for _, b in pairs]))
        miss, power = np.mean(misses, axis=0), np.mean(powers, axis=0)
        baseline = power[1:][miss[1:] <= outage].min(initial=np.inf)
        print(
            f"  {period_s} s, {outage:.1%}: outage {miss[0]:.2%} (each: {np.min(misses, 0)[0]:.2%} "
            f"to {np.max(misses, 0)[0]:.2%}), power {power[0]:.4f} against {baseline:.4f}, "
            f"{baseline / power[0]:.1f}× less"
        )
