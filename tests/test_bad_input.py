"""Bad values get an error that names them, wherever they are given."""

import numpy as np
import pytest
from support import PAPER, POSE

import vlcbo
from vlcbo.claims.paper import Setting

HUGE = 10**400
UP = (0, 0, 1)
BEAM = np.full(9, 0.1)
LINK = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
TIMES = np.arange(50) / 50
TRACK = vlcbo.Pose(np.tile((3.0, 3.0, 1.2), (50, 1)))


def steady(*_):
    return UP, BEAM


@pytest.mark.parametrize(
    ("named", "call"),
    [
        ("height_m = 120 .* at most 3", lambda: vlcbo.random_poses(PAPER, 3, height_m=120)),
        ("height_m = nan", lambda: vlcbo.random_poses(PAPER, 3, height_m=np.nan)),
        ("seed = -1", lambda: vlcbo.random_poses(PAPER, 3, seed=-1)),
        ("seed = 0.5", lambda: vlcbo.random_poses(PAPER, 3, seed=0.5)),
        ("scenario = 'paper'", lambda: vlcbo.random_poses("paper", 3)),
        ("count: .* over 1e", lambda: vlcbo.random_poses(PAPER, HUGE)),
        ("setting = .* Setting", lambda: vlcbo.paper_sweep("7", {"rate": 4})),
        ("rate = '4'", lambda: vlcbo.paper_sweep("8a", Setting(rate="4"))),
        ("rate = .* too large", lambda: vlcbo.design(PAPER, POSE, rate=HUGE, max_tilt_deg=1)),
        ("position_m = .* too large", lambda: vlcbo.Pose((1, 1, 10**5000))),
        ("fov_deg", lambda: PAPER.replace(receiver={"fov_deg": HUGE})),
        ("now_s", lambda: vlcbo.Follower(PAPER, **LINK)(HUGE, [0], TRACK[:1], [3])),
    ],
)
def test_a_bad_value_is_named(named, call):
    with pytest.raises(vlcbo.InputError, match=named):
        call()


def test_random_poses_takes_any_seed_that_numpy_does():
    poses = vlcbo.random_poses(PAPER, 3, seed=np.random.default_rng(4))
    assert np.array_equal(poses.yaw_deg, vlcbo.random_poses(PAPER, 3, seed=4).yaw_deg)


@pytest.mark.parametrize("per_metre", [1000, 100])
def test_reported_positions_must_be_in_metres(per_metre):
    seen = vlcbo.Pose(per_metre * TRACK.position_m)
    with pytest.raises(vlcbo.InputError, match=r"seen .* in metres"):
        vlcbo.replay(PAPER, TIMES, TRACK, steady, **LINK, seen=seen)
    with pytest.raises(vlcbo.InputError, match=r"poses .* in metres"):
        vlcbo.Follower(PAPER, **LINK)(0, [0], seen[:1], [np.nan])


def test_a_sensor_may_report_a_pose_just_outside_the_room():
    track = vlcbo.Pose([(0.01, 3, 1.2)] * 2)
    seen = vlcbo.Pose([(-0.3, 3, 1.2)] * 2)
    run = vlcbo.replay(PAPER, [0, 0.1], track, vlcbo.Follower(PAPER, **LINK), **LINK, seen=seen)
    assert run.outage == 0


def test_a_delay_longer_than_the_track_is_named():
    with pytest.warns(UserWarning, match="delay_s = 20 is longer than the track"):
        run = vlcbo.replay(PAPER, TIMES, TRACK, steady, **LINK | {"delay_s": 20})
    assert np.isnan(run.outage)
