import numpy as np
import pytest
from support import PAPER, POSE

import vlcbo
from vlcbo.beyond.motion.replay import CoarseTrackWarning

LINK = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.25, "delay_s": 0.125}
WALK = vlcbo.random_walk(PAPER, 10, step_s=1 / 64, model="smooth")
UP, BEAM = (0, 0, 1), np.full(9, 0.06)


def replay(controller, times_s=WALK.times_s, track=WALK.pose, **changes):
    return vlcbo.replay(PAPER, times_s, track, controller, **LINK | changes)


def test_a_controller_gets_each_sample_once_late_and_as_seen():
    calls, seen = [], vlcbo.with_pose_errors(PAPER, WALK.times_s, WALK.pose)

    def controller(now_s, times_s, poses, rates):
        calls.append((times_s.copy(), poses.yaw_deg, rates.copy()))
        assert times_s[-1] == now_s - 0.125
        assert poses.yaw_deg.base is None or poses.yaw_deg.base.size == len(times_s)
        times_s[:] = rates[:] = 0
        return UP, BEAM * (1 + len(calls) % 3) / 2

    run = replay(controller, seen=seen)
    times, yaw, rates = map(np.concatenate, zip(*calls, strict=True))
    for given, whole in ((times, WALK.times_s), (yaw, seen.yaw_deg), (rates, run.rates)):
        np.testing.assert_array_equal(given, whole[:625])
    held, live = run.schedule.at(WALK.times_s), WALK.times_s >= 0.125
    truth = vlcbo.achievable_rate(PAPER, WALK.pose, held.normal, held.beam)
    np.testing.assert_allclose(run.rates, np.where(live, truth, np.nan))
    assert 0 < run.outage == pytest.approx(np.mean(truth[live] < 3))
    assert run.power == pytest.approx(np.mean(np.sum(held.beam[live] ** 2, axis=1)))


def test_with_no_delay_the_newest_sample_has_a_rate():
    rates = []

    def controller(now_s, times_s, poses, new_rates):
        rates.extend(new_rates)
        return UP, BEAM

    with pytest.warns(CoarseTrackWarning):  # each call gets one new sample
        replay(controller, delay_s=0, period_s=1 / 64)
    assert np.isnan(rates).tolist() == [True] + [False] * 640


def test_a_gap_counts_for_nothing_and_uneven_steps_count_by_their_time():
    times = np.concatenate([np.arange(0, 1, 0.01), np.arange(100, 101, 0.02)])
    sizes = []

    def controller(now_s, times_s, *_):
        sizes.append(len(times_s))
        return UP, np.full(9, 0.5 * (now_s > 50))

    run = replay(controller, times, POSE.flattened(times.shape), delay_s=0)
    assert (run.outage, run.power) == pytest.approx((0.5, 9 * 0.25 / 2), rel=0.01)
    assert sizes.count(0) > 390


def test_a_slow_motor_turns_at_its_speed():
    def normal(tilt_deg):
        return np.transpose([np.sin(tilt := np.radians(tilt_deg)), 0 * tilt, np.cos(tilt)])

    still = POSE.flattened(WALK.times_s.shape)
    run = replay(lambda now, *_: (normal(-20 + 50 * (now > 1)), BEAM), track=still, slew_deg_s=25)
    tilts = np.clip(-20 + 25 * (WALK.times_s - 1.125), -20, 30)
    expected = vlcbo.achievable_rate(PAPER, POSE, normal(tilts), BEAM)
    np.testing.assert_allclose(run.rates[8:], expected[8:])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (((0, 0, 1.01), BEAM), "unit length"),
        (((0.6, 0, 0.8), BEAM), "tilt limit"),
        ((UP, 10 * BEAM), "drive limit"),
        ((UP, -BEAM), "drive limit"),
        ((UP, BEAM * np.nan), "nan"),
        ((UP, BEAM[1:]), "9 entries"),
    ],
)
def test_a_broken_limit_is_an_error_with_its_time(answer, message):
    with pytest.raises(vlcbo.InputError, match=f"at 2.125 s: .*{message}"):
        replay(lambda now_s, *_: answer if now_s > 2 else (UP, BEAM))


def test_bad_input():
    with pytest.raises(vlcbo.InputError, match=r"seen \(5,\)"):
        replay(print, seen=WALK.pose[:5])
    with pytest.raises(vlcbo.InputError, match="must be callable"):
        replay(None)


def test_pose_errors_have_their_size_and_their_memory():
    times = np.cumsum(np.resize([0.1, 0.4], 40_000))
    seen = vlcbo.with_pose_errors(PAPER, times, POSE.flattened(times.shape), seed=1)
    distance, roll = np.linalg.norm(seen.position_m - POSE.position_m, axis=1), seen.roll_deg
    assert np.sqrt(np.mean(distance**2)) == pytest.approx(0.05, rel=0.03)
    assert roll.std() == pytest.approx(2, rel=0.04)
    assert np.corrcoef(roll[8:], roll[:-8])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)
    np.testing.assert_allclose(seen.heading_deg - seen.yaw_deg, 90)
