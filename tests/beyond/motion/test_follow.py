import numpy as np
import pytest
from support import PAPER, POSE

import vlcbo
from vlcbo.beyond.motion.walks import random_walk
from vlcbo.tracking import with_margin

REQUEST = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
WALK = random_walk(PAPER, 40, step_s=1 / 60, seed=5, model="smooth")


def follow(times_s=WALK.times_s, track=WALK.pose, **changes):
    return vlcbo.follow(PAPER, times_s, track, **REQUEST | changes)


@pytest.fixture(scope="module")
def whole_plan():
    return follow()


def missed(plan, times_s, track):
    held = plan.at(times_s)
    return vlcbo.achievable_rate(PAPER, track, held.normal, held.beam) < 3


@pytest.mark.slow
@pytest.mark.parametrize("model", ["smooth", "waypoint"])
def test_it_meets_the_outage_and_an_old_beam_of_its_power_misses_twice_as_much(model):
    walk = random_walk(PAPER, 300, step_s=0.02, seed=1, model=model)
    plan = follow(walk.times_s, walk.pose)
    outage = missed(plan, walk.times_s, walk.pose).mean()
    assert outage <= 0.01
    old = vlcbo.design(
        PAPER, walk.pose[::10], rate=3, max_tilt_deg=30, method="paper", solver="direct"
    )
    margin_db = 10 * np.log10(plan.design.power.mean() / old.power[old.feasible].mean())
    assert 0 < margin_db < 2
    held = old[np.maximum(np.arange(len(walk.times_s)) - 1, 0) // 10]
    beams = with_margin(PAPER, held.beam, margin_db)
    assert np.mean(vlcbo.achievable_rate(PAPER, walk.pose, held.normal, beams) < 3) > 2 * outage


@pytest.mark.parametrize("cut", [1, 30, 700, 1501])
def test_another_future_leaves_the_past_designs_unchanged(whole_plan, cut):
    other = random_walk(PAPER, 1, step_s=0.001, seed=9)
    times = np.append(WALK.times_s[:cut], WALK.times_s[cut] + other.times_s)
    names = ("position_m", "yaw_deg", "pitch_deg", "roll_deg", "heading_deg")
    parts = ((getattr(WALK.pose, name)[:cut], getattr(other.pose, name)) for name in names)
    one = whole_plan
    two = follow(times, vlcbo.Pose(*map(np.concatenate, parts)))
    past = np.count_nonzero(one.times_s - 0.02 < WALK.times_s[cut])
    np.testing.assert_array_equal(one.design.beam[:past], two.design.beam[:past])
    np.testing.assert_array_equal(one.design.normal[:past], two.design.normal[:past])
    assert (one.design.beam[past] != two.design.beam[past]).any()


def test_gaps_uneven_steps_and_an_epoch():
    kept = (np.random.default_rng(0).random(len(WALK.times_s)) < 0.6) & (abs(WALK.times_s - 20) > 3)
    times = 1.7e9 + WALK.times_s[kept] + np.where(WALK.times_s[kept] > 20, 200, 0)
    plan = follow(times, WALK.pose[kept])
    np.testing.assert_allclose(np.diff(plan.times_s), 0.2, atol=1e-6)
    assert times[-1] - 0.2 < plan.times_s[-1] <= times[-1]
    assert missed(plan, times, WALK.pose[kept]).mean() < 0.015
    assert len(np.unique(plan.design.power[100:1000])) < 4


def test_a_still_user_costs_hardly_more_than_the_optimum():
    times = np.arange(0, 20, 0.02)
    still = POSE.flattened(times.shape)
    plan, best = follow(times, still), vlcbo.design(PAPER, POSE, rate=3, max_tilt_deg=30)
    assert not missed(plan, times, still).any()
    assert best.lower_bound <= plan.design.power.min() <= plan.design.power[25:].max()
    assert plan.design.power[25:].max() < 1.03 * best.power


def test_a_stricter_outage_costs_more_and_misses_less():
    loose, strict = (follow(period_s=0.5, outage=share) for share in (0.2, 0.002))
    assert loose.design.power.mean() < strict.design.power.mean()
    assert (
        missed(loose, WALK.times_s, WALK.pose).sum() > missed(strict, WALK.times_s, WALK.pose).sum()
    )


@pytest.mark.parametrize("max_tilt_deg", [0, 30])
def test_it_transmits_even_what_cannot_be_served(max_tilt_deg):
    found = follow(WALK.times_s[:99], WALK.pose[:99], rate=14, max_tilt_deg=max_tilt_deg).design
    assert set(found.status) == {"too little drive"}
    assert not found.feasible.any()
    assert (found.beam.max(axis=1) == PAPER.drive_limit).all()
    np.testing.assert_allclose(found.power, np.sum(found.beam**2, axis=1))
    assert (found.rate > 5).all()
    assert (found.tilt_deg <= max_tilt_deg + 1e-9).all()


def test_one_sample_is_enough():
    assert follow([4.0], WALK.pose[:1]).design.feasible.tolist() == [True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times_s": WALK.times_s[::-1]}, r"times_s\[1\]"),
        ({"times_s": WALK.times_s[1:]}, "a pose for each"),
        ({"times_s": WALK.times_s * 1e9}, "times_s is in seconds"),
        ({"period_s": 0}, "period_s"),
        ({"delay_s": -1}, "delay_s"),
        ({"outage": 1}, "outage"),
        ({"rate": [1, 2]}, "one number"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(vlcbo.InputError, match=message):
        follow(**changes)
