"""`design_for_all`, `follow` and `Follower`: their cost, and their outage in wrong worlds."""

import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from timing import ROOM, cvxpy_baseline, floor, seconds, warm

import vlcbo
from vlcbo import random_poses, random_walk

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


def steps() -> None:
    walk = random_walk(ROOM, 60, step_s=0.01, model="smooth")
    true, seen = _world(walk.times_s, walk.pose, 0, **WORLDS["all four"])

    def step_times(period_s: float, motor_s: float | None) -> list[float]:
        link, took = REQUEST | {"period_s": period_s, "delay_s": DELAY_S}, []
        follower = vlcbo.Follower(ROOM, **link, motor_period_s=motor_s)

        def timed(*samples: object) -> object:
            start, answer = time.perf_counter(), follower(*samples)
            took.append(time.perf_counter() - start)
            return answer

        vlcbo.replay(true, walk.times_s, walk.pose, timed, seen=seen, **link)
        return took

    warm(partial(step_times, 0.2, None))
    for period_s, motor_s in ((0.02, None), (0.02, 0.2), (0.2, None)):
        took = step_times(period_s, motor_s)
        print(
            f"A Follower's step, period {period_s} s, motor {motor_s or period_s} s: mean "
            f"{1e3 * np.mean(took):.2f} ms, 99th percentile {1e3 * np.percentile(took, 99):.2f} ms"
        )


def _world(
    times: np.ndarray,
    track: vlcbo.Pose,
    seed: int,
    *,
    pose: bool = False,
    nearer_m: float = 0,
    each: float = 0,
    dim: float = 1,
    **changes: dict,
) -> tuple[vlcbo.Scenario, vlcbo.Pose]:
    """The true room, and the track as the sensors report it."""
    factors = dim * np.random.default_rng(seed).uniform(1 - each, 1 + each, len(ROOM.leds))
    body = {"reach_m": ROOM.body.reach_m - nearer_m}
    true = ROOM.replace(body=body, leds={"watts_per_amp": factors}, **changes)
    return true, vlcbo.with_pose_errors(ROOM, times, track, seed=seed) if pose else track


WORLDS = {
    "nothing": {},
    "pose errors": {"pose": True},
    "the body 5 cm nearer": {"nearer_m": 0.05},
    "each LED within ±10%": {"each": 0.1},
    "all LEDs 10% dimmer": {"dim": 0.9},
    "all four": {"pose": True, "nearer_m": 0.05, "each": 0.1, "dim": 0.9},
    "a view 4° narrower": {"receiver": {"fov_deg": ROOM.receiver.fov_deg - 4}},
    "two unknown bystanders": {"bystanders": {"positions_m": [[2.2, 3.4], [3.9, 2.3]]}},
}


FEEDBACKS = {
    "perfect": {},
    "1 dB, steps of 2 dB, 10 a second": {"noise_db": 1, "step_db": 2, "period_s": 0.1, "loss": 0.1},
    "steps of 2 dB alone": {"step_db": 2, "period_s": 0.1},
    "1 dB of noise alone": {"noise_db": 1},
    "1 dB, steps of 2 dB, 1 a second": {"noise_db": 1, "step_db": 2, "period_s": 1},
    "none": {"loss": 1},
}


def _with_feedback(link: dict, tracks: list[tuple[np.ndarray, vlcbo.Pose]]) -> None:
    for world in ("nothing", "all four"):
        print(f"Follower by its feedback, when the true world differs by {world}")
        for name, errors in FEEDBACKS.items():
            runs = []
            for seed, (times, track) in enumerate(tracks):
                true, seen = _world(times, track, seed, **WORLDS[world])
                told = {"seen": seen, "feedback": vlcbo.Feedback(**errors, seed=seed)}
                run = vlcbo.replay(true, times, track, vlcbo.Follower(ROOM, **link), **link, **told)
                runs.append((run.outage, run.power))
            outage, power = np.mean(runs, axis=0)
            print(f"  {name:<36}outage {outage:.2%}, power {power:.4f}")


def following() -> None:
    """Each figure is a mean over the tracks and three seeds of the errors, with no warm-up."""
    link, tracks = REQUEST | {"period_s": 0.2, "delay_s": DELAY_S}, _tracks()
    plans = [vlcbo.follow(ROOM, *track, **link).design for track in tracks]
    base = np.mean([plan.power.mean() for plan in plans])
    print(f"1% asked at a period of 0.2 s; follow's power in the exact world is {base:.4f}")
    for name, errors in WORLDS.items():
        ours, blind, seeds = [], [], 3 if {"pose", "each"} & set(errors) else 1
        for seed in range(seeds * len(tracks)):
            times, track = tracks[seed % len(tracks)]
            true, seen = _world(times, track, seed, **errors)
            run = vlcbo.replay(true, times, track, vlcbo.Follower(ROOM, **link), seen=seen, **link)
            ours.append((100 * run.outage, run.power / base))
            held = vlcbo.follow(ROOM, times, seen, **link).at(times)
            rates = vlcbo.achievable_rate(true, track, held.normal, held.beam)
            blind.append(100 * np.mean(rates < REQUEST["rate"]))
        outages, powers = np.transpose(ours)
        print(
            f"  {name:<24}follow {np.mean(blind):5.2f}%; Follower {outages.mean():.2f}% (each "
            f"run {outages.min():.2f} to {outages.max():.2f}), power {powers.mean():.2f}×"
        )
    _with_feedback(link, tracks)
