"""Every size has an answer or a quick refusal, and a scenario cannot be changed in place."""

import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import psutil
import pytest
from support import PAPER, POSE, random_poses

import vlcbo
from vlcbo.beyond.motion.walks import random_walk
from vlcbo.runtime import limits

UP = (0, 0, 1)
BEAM = np.full(9, 0.1)
MANY = np.full(100_000, 3.0)
CROWD = vlcbo.Pose((3, 3, 1), yaw_deg=MANY)
MIRRORS = PAPER.replace(room={"reflectance": 1})
REQUESTS = {
    "draws = ": lambda: vlcbo.outage(PAPER, POSE, UP, BEAM, rate=1, jitter_deg=1, draws=10**10),
    r"draws \(20000": lambda: vlcbo.outage(
        PAPER, CROWD, UP, BEAM, rate=1, jitter_deg=1, draws=20_000
    ),
    r"rate \(100000, 1": lambda: vlcbo.design(PAPER, CROWD, rate=MANY[:, None], max_tilt_deg=1),
    r"beam \(100000, 1": lambda: vlcbo.achievable_rate(
        PAPER, CROWD, UP, MANY[:, None, None] * BEAM
    ),
    "pitch_deg": lambda: vlcbo.Pose((1, 1, 1), MANY, MANY[:, None]),
    "bounces": lambda: vlcbo.reflected_gains(MIRRORS, POSE, UP, 10**9),
    "people": lambda: PAPER.replace(bystanders={"positions_m": np.ones((100_000, 2))}),
    "cylinders": lambda: PAPER.replace(body={"cylinders_m": np.ones((1000, 2))}),
    "waypoints": lambda: random_walk(PAPER, 1e12, step_s=1e7),
}


@pytest.mark.parametrize("named", REQUESTS)
def test_too_much_is_refused_by_name(named):
    with pytest.raises(vlcbo.InputError, match=named):
        REQUESTS[named]()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_what_cannot_fit_in_memory_is_refused():
    code = """
import resource, numpy, vlcbo
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
pose = vlcbo.Pose((3, 3, 1), numpy.zeros((10_000, 1)))
vlcbo.design(vlcbo.Scenario.paper(), pose, rate=numpy.ones(10_000), max_tilt_deg=30)
"""
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "InputError" in errors
    assert "ask for them in parts" in errors


def test_memory_is_known_where_swap_cannot_be_read(tmp_path, monkeypatch):
    def fail():
        raise RuntimeError("PdhAddEnglishCounterW failed. Performance counters may be disabled.")

    monkeypatch.setattr(psutil, "swap_memory", fail)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "absent")
    assert limits.memory_bytes() == psutil.virtual_memory().total


@pytest.mark.slow
def test_countless_bounces_are_all_bounces():
    # In so dark a room, less than 1e-11 of the light is left after twelve bounces.
    dark = PAPER.replace(room={"reflectance": 0.1}, leds={"positions_m": [[3, 3, 3]]})
    countless = vlcbo.reflected_gains(dark, POSE, UP, bounces=10**9)
    twelve = vlcbo.reflected_gains(dark, POSE, UP, bounces=12)
    assert twelve.all()
    np.testing.assert_allclose(countless, twelve, rtol=1e-9)


def test_a_crowd_blocks_what_its_members_block():
    places = np.random.default_rng(0).uniform(0, 6, (12, 2))
    poses = random_poses(0, 700)

    def gains_among(people):
        return vlcbo.channel_gains(PAPER.replace(bystanders={"positions_m": people}), poses, UP)

    each_alone = [gains_among([place]) for place in places]
    np.testing.assert_array_equal(gains_among(places), np.min(each_alone, axis=0))


@pytest.mark.parametrize(
    "clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_scenario_cannot_be_changed_in_place(clone):
    scenario = clone(vlcbo.Scenario.paper())
    table = scenario.room.reflectance
    with pytest.raises(TypeError, match=r"scenario\.replace"):
        table["floor"] = 7
    with pytest.raises(TypeError, match=r"scenario\.replace"):
        table.update(floor=7)
    for array in (scenario.leds.normals, scenario.leds.axes, scenario.room.size_m):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 7
    assert scenario == PAPER
    assert json.loads(json.dumps(table))["floor"] == 0.3


def test_no_poses_give_no_rows():
    none = vlcbo.Pose(np.ones((0, 3)))
    assert vlcbo.reflected_gains(PAPER, none, UP).shape == (0, 9)
    assert vlcbo.worst_case_rate(PAPER, none, UP, BEAM, jitter_deg=1).shape == (0,)
    assert vlcbo.outage(PAPER, none, UP, BEAM, rate=1, jitter_deg=1).low.shape == (0,)


@pytest.mark.parametrize("length", [1e200, 1e-200])
def test_the_length_of_a_normal_never_matters(length):
    usual, extreme = (
        vlcbo.frequency_response(PAPER, POSE, (0, 0, z), [0, 1e7], bounces=0) for z in (1, length)
    )
    assert usual.any()
    np.testing.assert_array_equal(extreme, usual)


def test_an_array_of_bounces_is_refused_by_name():
    for call in (
        lambda b: vlcbo.throughput(PAPER, POSE, UP, BEAM, bandwidth_hz=1e7, bounces=b),
        lambda b: vlcbo.frequency_response(PAPER, POSE, UP, [0], bounces=b),
        lambda b: vlcbo.impulse_response(PAPER, POSE, UP, step_s=1e-9, bounces=b),
        lambda b: vlcbo.reflected_gains(PAPER, POSE, UP, b),
    ):
        with pytest.raises(vlcbo.InputError, match="bounces"):
            call(np.array([0, 1]))


def test_too_many_poses_in_a_set_are_not_blamed_on_the_leds():
    poses = vlcbo.Pose((3, 3, 1), np.zeros(300_000))
    with pytest.raises(vlcbo.InputError, match=r"300,000 poses .* at most 222,222"):
        vlcbo.design_for_all(PAPER, poses, rate=1, max_tilt_deg=30)


def test_a_bandwidth_for_each_pose_gives_what_each_gives_alone():
    poses = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=[0, 90, 180, 270])
    bands = [3e7, 1e8, 3e7, 2e7]
    alone = [
        vlcbo.throughput(PAPER, pose, UP, BEAM, bandwidth_hz=band, bounces=1)
        for pose, band in zip(poses, bands, strict=True)
    ]
    together = vlcbo.throughput(PAPER, poses, UP, BEAM, bandwidth_hz=bands, bounces=1)
    np.testing.assert_allclose(together, alone, rtol=1e-12)


def test_a_track_past_its_limit_is_refused_before_it_is_read(tmp_path):
    path = tmp_path / "long.csv"
    path.write_bytes(b"not even a header\n" + b"1\n" * 10_000_000)
    with pytest.raises(vlcbo.InputError, match="at most 10,000,000 lines"):
        vlcbo.load_track(path, PAPER)
