import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import PAPER, POSE, random_poses, random_room

import vlcbo
from vlcbo.beyond.motion.geometry import geometry
from vlcbo.beyond.motion.replay import CoarseTrackWarning
from vlcbo.model.channel import link_geometry

LINK = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
WALK = vlcbo.random_walk(PAPER, 150, step_s=0.02, seed=7, model="smooth")
FACTORS = 0.9 * np.random.default_rng(7).uniform(0.9, 1.1, 9)
WRONG = PAPER.replace(body={"reach_m": 0.25}, leds={"watts_per_amp": FACTORS})
FIRST_MINUTE = slice(3100)  # with 2 s to spare


def run(true, follower, rows=slice(None), errs=False, **changes):
    times, track = WALK.times_s[rows], WALK.pose[rows]
    seen = vlcbo.with_pose_errors(PAPER, times, track) if errs else None
    return vlcbo.replay(true, times, track, follower, **LINK | changes, seen=seen)


@cache
def trusting_plan():
    return vlcbo.follow(PAPER, WALK.times_s, WALK.pose, **LINK)


@cache
def trusting(true):
    """The run of `follow` in any world."""
    return run(true, lambda now_s, *_: trusting_plan().at(now_s))


@cache
def whole_run(true, feedback=None):
    """A follower's run and the follower after it. The wrong world has errors of the poses too."""
    follower = vlcbo.Follower(PAPER, **LINK)
    return run(true, follower, errs=true is WRONG, feedback=feedback), follower


@cache
def first_minute():
    """The same for the time that fills its memory, in the exact world."""
    follower = vlcbo.Follower(PAPER, **LINK)
    return run(PAPER, follower, FIRST_MINUTE), follower


@pytest.mark.parametrize("seed", range(4))
def test_its_geometry_is_the_models(seed):
    room = random_room(seed) if seed else WRONG
    poses = random_poses(seed, 300, room.room.size_m)
    angles = [poses.yaw_deg, poses.pitch_deg, poses.roll_deg, poses.heading_deg]
    inner = np.all((poses.position_m > 0.002) & (poses.position_m < room.room.size_m - 0.002), 1)
    ours = geometry(room, np.column_stack([poses.position_m, *angles])[inner])
    links = link_geometry(room, poses[inner])
    np.testing.assert_allclose(ours.weights * (ours.clearance > 0), links.weights, atol=1e-18)
    np.testing.assert_allclose(ours.directions, links.directions, atol=1e-12)


@pytest.mark.slow
def test_in_the_exact_world_it_costs_little_more_than_trusting_the_model():
    ours, _ = whole_run(PAPER)
    assert ours.outage <= 0.01
    assert ours.power <= 1.15 * trusting(PAPER).power


@pytest.mark.slow
def test_it_keeps_the_outage_with_four_errors_where_trusting_fails():
    ours, _ = whole_run(WRONG)
    assert ours.outage <= 0.012 < 0.5 < trusting(WRONG).outage
    assert ours.power <= 1.75 * trusting(PAPER).power


@pytest.mark.slow
def test_it_learns_the_leds_and_a_narrower_view():
    follower = vlcbo.Follower(PAPER, **LINK)
    true = PAPER.replace(leds={"watts_per_amp": FACTORS}, receiver={"fov_deg": 54})
    assert run(true, follower).outage <= 0.012
    assert np.median(abs(follower._calibration.gains.factors / FACTORS - 1)) < 0.01
    assert np.degrees(follower._calibration.edges.shift) == pytest.approx([0, 6], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feedback", "most"),
    [(vlcbo.Feedback(noise_db=0.17), 1.3), (vlcbo.Feedback(loss=1), 3)],  # 0.17 dB is 0.05 bit/s/Hz
    ids=["noisy", "missing"],
)
def test_noisy_or_missing_rates_do_no_harm(feedback, most):
    ours = run(PAPER, vlcbo.Follower(PAPER, **LINK), FIRST_MINUTE, feedback=feedback)
    clean, _ = first_minute()
    assert ours.outage <= 0.012
    assert ours.power < most * clean.power


@pytest.mark.slow
@pytest.mark.parametrize("true", [PAPER, WRONG], ids=["exact", "wrong"])
def test_a_real_receiver_costs_little_more_than_a_perfect_one(true):
    perfect, _ = whole_run(true)
    db = 20 / np.log(10)  # in one neper
    for noise_db in (0, 1):
        feedback = vlcbo.Feedback(noise_db, step_db=2, period_s=0.1, loss=0.1)
        ours, follower = whole_run(true, feedback)
        assert ours.outage <= 0.012
        assert ours.power <= 1.25 * perfect.power
        reports = follower._calibration.gains.reports
        assert reports.step * db == pytest.approx(2)
        if noise_db:  # only with noise is the rounding error uniform
            assert reports.variance * db**2 == pytest.approx(noise_db**2 + 2**2 / 12, rel=0.3)


def test_it_only_probes_where_nothing_can_be_served():
    follower = vlcbo.Follower(PAPER, **LINK | {"rate": 14})
    ours = run(PAPER, follower, slice(200), rate=14)
    assert ours.outage == 1
    assert ours.schedule.design.beam.max(axis=1) == pytest.approx(0.1 * PAPER.drive_limit)


def test_it_recovers_where_its_model_sees_no_way_to_serve():
    gloomy = PAPER.replace(leds={"watts_per_amp": 0.01})
    assert not vlcbo.design(gloomy, WALK.pose[:500:10], rate=3, max_tilt_deg=30).feasible.any()
    ours = run(PAPER, vlcbo.Follower(gloomy, **LINK), slice(500))
    assert np.mean(ours.rates[50:] < 3) < 0.02


@pytest.mark.parametrize("name", ["fresh", "running", "slow motor"])
def test_a_released_pickle_runs_on(name):
    stored = Path(__file__).parents[2] / "released" / "pickles" / "3fd5268.pickle"
    follower = pickle.loads(stored.read_bytes())["followers"][name]
    walk = vlcbo.random_walk(PAPER, 10, step_s=0.02, model="smooth")  # it has seen the first 4 s
    dimmer = PAPER.replace(leds={"watts_per_amp": 0.8})
    ours = vlcbo.replay(dimmer, walk.times_s[200:], walk.pose[200:], follower, **LINK)
    assert np.mean(ours.rates[50:] < 3) < 0.02


def test_a_slow_motor_turns_once_in_its_period():
    fast = {"period_s": 0.02}
    follower = vlcbo.Follower(PAPER, **LINK | fast, motor_period_s=0.2)
    with pytest.warns(CoarseTrackWarning):  # the walk has one sample in each of these periods
        ours = run(PAPER, follower, slice(250), **fast)
    turns = np.flatnonzero(np.diff(ours.schedule.design.normal, axis=0).any(axis=1)) + 1
    assert len(turns) > 12
    assert not (turns % 10).any()
    assert len(np.unique(ours.schedule.design.power)) > 225
    assert ours.outage <= 0.01


@pytest.mark.slow
def test_its_memory_is_bounded():
    _, early = first_minute()
    _, late = whole_run(PAPER)
    assert len(pickle.dumps(late)) < 1.05 * len(pickle.dumps(early)) < 200_000


def test_a_pickled_copy_goes_on_as_the_follower_does():
    follower = vlcbo.Follower(PAPER, **LINK)
    run(WRONG, follower, slice(100))
    copy = pickle.loads(pickle.dumps(follower))
    later = slice(100, 200)
    np.testing.assert_array_equal(run(WRONG, copy, later).rates, run(WRONG, follower, later).rates)


def test_bad_calls():
    follower, one = vlcbo.Follower(PAPER, **LINK), POSE.flattened((1,))
    with pytest.raises(vlcbo.InputError, match="at least one sample"):
        follower(0, [], one[:0], [])
    follower(1, [0.9], one, [np.nan])
    for call, message in [
        ((1.2, [0.5], one, [3]), "needs a new Follower"),
        ((1.2, [1.3], one, [3]), "not pass now_s"),
        ((1.2, [1.1], one, [3, 3]), "rates \\(K,\\)"),
        ((1.2, [1.1], one, [2e7]), "bit/s/Hz"),
    ]:
        with pytest.raises(vlcbo.InputError, match=message):
            follower(*call)
    with pytest.raises(vlcbo.InputError, match="motor_period_s"):
        vlcbo.Follower(PAPER, **LINK, motor_period_s=0.1)
