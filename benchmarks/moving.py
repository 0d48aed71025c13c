"""`design_for_all`, `follow` and `Follower`: their cost, and their outage in wrong worlds."""

import os
import time
import warnings
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import ROOM, cvxpy_baseline, gains_per_pose, seconds, warm

import vlcbo
from vlcbo import random_poses, random_walk

REQUEST = {"rate": 3, "max_tilt_deg": 30}
LINK = REQUEST | {"period_s": 0.2, "delay_s": 0.02}
SET_COUNT = 300
SET_SIZE = 48
WALK_COUNT = 6
SEEDS_PER_TRACK = 3  # in a world with random errors


class Track(NamedTuple):
    """A recording, or a model walk."""

    times_s: np.ndarray
    poses: vlcbo.Pose


@dataclass(frozen=True)
class World:
    """How the truth differs from `ROOM`, in which a controller believes."""

    pose_errors: bool = False
    body_nearer_m: float = 0
    led_spread: float = 0  # each LED's light is off by up to this share
    led_factor: float = 1  # on the light of all LEDs
    changes: dict[str, dict] = field(default_factory=dict)  # to other sections of the scenario

    @property
    def is_random(self) -> bool:
        """Whether the errors depend on a seed."""
        return self.pose_errors or self.led_spread > 0

    def true_room(self, seed: int) -> vlcbo.Scenario:
        """The room as it really is."""
        rng = np.random.default_rng(seed)
        factors = rng.uniform(1 - self.led_spread, 1 + self.led_spread, len(ROOM.leds))
        return ROOM.replace(
            body={"reach_m": ROOM.body.reach_m - self.body_nearer_m},
            leds={"watts_per_amp": self.led_factor * factors},
            **self.changes,
        )

    def seen_poses(self, track: Track, seed: int) -> vlcbo.Pose:
        """The track as the sensors report it."""
        if self.pose_errors:
            return vlcbo.with_pose_errors(ROOM, *track, seed=seed)
        return track.poses


WORLDS = {
    "nothing": World(),
    "pose errors": World(pose_errors=True),
    "the body 5 cm nearer": World(body_nearer_m=0.05),
    "each LED within ±10%": World(led_spread=0.1),
    "all LEDs 10% dimmer": World(led_factor=0.9),
    "all four": World(pose_errors=True, body_nearer_m=0.05, led_spread=0.1, led_factor=0.9),
    "a view 4° narrower": World(changes={"receiver": {"fov_deg": ROOM.receiver.fov_deg - 4}}),
    "two unknown bystanders": World(
        changes={"bystanders": {"positions_m": [[2.2, 3.4], [3.9, 2.3]]}}
    ),
}

FEEDBACKS = {
    "perfect": {},
    "1 dB, steps of 2 dB, 10 a second": {"noise_db": 1, "step_db": 2, "period_s": 0.1, "loss": 0.1},
    "steps of 2 dB alone": {"step_db": 2, "period_s": 0.1},
    "1 dB of noise alone": {"noise_db": 1},
    "1 dB, steps of 2 dB, 1 a second": {"noise_db": 1, "step_db": 2, "period_s": 1},
    "none": {"loss": 1},
}


def _smooth_walk(duration_s: float, step_s: float = 1 / 60, seed: int = 0) -> Track:
    """A model walk in `ROOM`."""
    walk = random_walk(ROOM, duration_s, step_s=step_s, seed=seed, model="smooth")
    return Track(walk.times_s, walk.pose)


def _pose_sets() -> vlcbo.Pose:
    """Poses (`SET_COUNT`, `SET_SIZE`) that scatter by 0.1 m and 4° about the wide poses."""
    centres = random_poses(ROOM, SET_COUNT)[:, None]
    rng = np.random.default_rng(0)
    shape = (SET_COUNT, SET_SIZE)
    position_m = centres.position_m + rng.normal(0, 0.1, (*shape, 3))
    return vlcbo.Pose(
        position_m.clip(0, ROOM.room.size_m),
        yaw_deg=centres.yaw_deg + rng.normal(0, 4, shape),
        pitch_deg=centres.pitch_deg + rng.normal(0, 4, shape),
        roll_deg=centres.roll_deg + rng.normal(0, 4, shape),
    )


def sets() -> None:
    """Print the time of `design_for_all` for one set, and the speed of `follow`."""
    poses = _pose_sets()
    job = partial(vlcbo.design_for_all, ROOM, **REQUEST)
    warm(partial(job, poses))
    found = job(poses)
    set_s = seconds(lambda: [job(one_set) for one_set in poses], repeats=3) / SET_COUNT
    print(
        f"A set of {SET_SIZE}, one a call: {set_s * 1e3:.2f} ms, "
        f"{set_s / cvxpy_baseline().pose_s:.3f} of a cvxpy pose; "
        f"channel_gains {SET_SIZE * 1e3 * gains_per_pose(poses):.2f} ms; "
        f"optimal {np.mean(found.status[found.feasible] == 'optimal'):.1%}"
    )
    for duration_s in (60, 600):
        track = _smooth_walk(duration_s)
        took_s = seconds(partial(vlcbo.follow, ROOM, *track, **LINK), repeats=3)
        print(f"follow, {duration_s} s at a period of 0.2 s: {duration_s / took_s:.0f}× real time")


def _step_times_s(track: Track, period_s: float, motor_period_s: float | None) -> list[float]:
    """The time of each step of a `Follower`, in the world with all four errors."""
    link = LINK | {"period_s": period_s}
    follower = vlcbo.Follower(ROOM, **link, motor_period_s=motor_period_s)
    times_s = []

    def timed_follower(*samples: Any) -> Any:
        start = time.perf_counter()
        answer = follower(*samples)
        times_s.append(time.perf_counter() - start)
        return answer

    world = WORLDS["all four"]
    seen = world.seen_poses(track, seed=0)
    vlcbo.replay(world.true_room(seed=0), *track, timed_follower, seen=seen, **link)
    return times_s


def steps() -> None:
    """Print the time of one step of a `Follower`, for fast and slow periods."""
    track = _smooth_walk(60, step_s=0.01)
    warm(partial(_step_times_s, track, period_s=0.2, motor_period_s=None))
    for period_s, motor_period_s in ((0.02, None), (0.02, 0.2), (0.2, None)):
        times_ms = 1e3 * np.array(_step_times_s(track, period_s, motor_period_s))
        print(
            f"A Follower's step, period {period_s} s, motor {motor_period_s or period_s} s: mean "
            f"{times_ms.mean():.2f} ms, 99th percentile {np.percentile(times_ms, 99):.2f} ms"
        )


def _centred_recording(path: Path) -> Track:
    """A recording, moved to the middle of `ROOM`."""
    # A first reading, in a hall that holds any recording, tells where this one lies.
    hall = ROOM.replace(room={"size_m": [200, 200, 3]})
    hall_centre_m = hall.room.size_m[:2] / 2
    room_centre_m = ROOM.room.size_m[:2] / 2
    with warnings.catch_warnings(action="ignore"):  # of lost frames
        _, in_hall = vlcbo.load_track(path, hall, offset_m=(*hall_centre_m, 0))
        places_m = in_hall.position_m[:, :2]
        middle_m = (places_m.min(axis=0) + places_m.max(axis=0)) / 2
        offset_m = (hall_centre_m + room_centre_m - middle_m).round(2)
        return Track(*vlcbo.load_track(path, ROOM, offset_m=(*offset_m, 0)))


def _tracks() -> list[Track]:
    """The CSV files in the folder VLCBO_RECORDINGS, or else model walks."""
    folder = os.environ.get("VLCBO_RECORDINGS")
    if folder:
        return [_centred_recording(path) for path in sorted(Path(folder).glob("*.csv"))]
    return [_smooth_walk(120, seed=seed) for seed in range(WALK_COUNT)]


def _follower_run(
    world: World, track: Track, seed: int, feedback: vlcbo.Feedback | None = None
) -> vlcbo.Run:
    """A new `Follower` on one track."""
    follower = vlcbo.Follower(ROOM, **LINK)
    seen = world.seen_poses(track, seed)
    room = world.true_room(seed)
    return vlcbo.replay(room, *track, follower, seen=seen, feedback=feedback, **LINK)


def _follow_outage(world: World, track: Track, seed: int) -> float:
    """The outage of `follow`, which does not learn from the measured rates."""
    schedule = vlcbo.follow(ROOM, track.times_s, world.seen_poses(track, seed), **LINK)
    held = schedule.at(track.times_s)
    rates = vlcbo.achievable_rate(world.true_room(seed), track.poses, held.normal, held.beam)
    return float(np.mean(rates < REQUEST["rate"]))


def _print_by_world(tracks: list[Track]) -> None:
    """`follow` against `Follower` with perfect feedback, in each world."""
    plans = [vlcbo.follow(ROOM, *track, **LINK).design for track in tracks]
    base_power = np.mean([plan.power.mean() for plan in plans])
    print(f"1% asked at a period of 0.2 s; follow's power in the exact world is {base_power:.4f}")
    for name, world in WORLDS.items():
        repeated = tracks * SEEDS_PER_TRACK if world.is_random else tracks
        runs = [_follower_run(world, track, seed) for seed, track in enumerate(repeated)]
        blind = [_follow_outage(world, track, seed) for seed, track in enumerate(repeated)]
        percent = 100 * np.array([run.outage for run in runs])
        power_ratio = np.mean([run.power / base_power for run in runs])
        print(
            f"  {name:<24}follow {100 * np.mean(blind):5.2f}%; Follower {percent.mean():.2f}% "
            f"(each run {percent.min():.2f} to {percent.max():.2f}), power {power_ratio:.2f}×"
        )


def _print_by_feedback(tracks: list[Track], world_name: str) -> None:
    """`Follower` with each kind of feedback, in one world."""
    print(f"Follower by its feedback, when the true world differs by {world_name}")
    for name, errors in FEEDBACKS.items():
        runs = [
            _follower_run(WORLDS[world_name], track, seed, vlcbo.Feedback(**errors, seed=seed))
            for seed, track in enumerate(tracks)
        ]
        outage = np.mean([run.outage for run in runs])
        power = np.mean([run.power for run in runs])
        print(f"  {name:<36}outage {outage:.2%}, power {power:.4f}")


def following() -> None:
    """Each figure is a mean over the tracks and three seeds of the errors, with no warm-up."""
    tracks = _tracks()
    _print_by_world(tracks)
    _print_by_feedback(tracks, "nothing")
    _print_by_feedback(tracks, "all four")
