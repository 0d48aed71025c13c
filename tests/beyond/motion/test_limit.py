import numpy as np
import pytest
from support import PAPER

import vlcbo

LINK = {"rate": 3, "max_tilt_deg": 30}


def test_it_pays_for_each_place_and_gives_up_the_dearest():
    places = vlcbo.Pose([(2.8, 2.4, 1.2), (0.5, 0.5, 1.2), (2, 3, 1.5)], -45, 30)
    alone = vlcbo.design(PAPER, places, **LINK).power
    place = np.repeat([0, 1, 2], [4, 2, 4])
    times = np.array([0, 1, 2, 3, 4, 5, 20, 21, 22, 23]) / 10  # the second period has a gap
    power, missed = vlcbo.foresight(
        PAPER, times, places[place], **LINK, period_s=0.4, outage=[0, 0.2]
    )
    np.testing.assert_allclose(power[0], alone[place], rtol=2e-3)
    assert missed.sum(axis=1).tolist() == [0, 2]
    assert power[1].sum() == pytest.approx(np.sort(alone[place])[:-2].sum(), rel=2e-3)


def test_a_controller_that_misses_nothing_needs_more_in_every_period():
    walk = vlcbo.random_walk(PAPER, 2, model="smooth")
    times = np.arange(len(walk.times_s)) / 128  # exact, so both have the same periods
    rival = vlcbo.Rival(PAPER, **LINK, period_s=0.25, delay_s=0, nearer_m=0.08, margin_db=1)
    rates, spent = vlcbo.replay_rivals(PAPER, times, walk.pose, [rival])
    least, _ = vlcbo.foresight(PAPER, times, walk.pose, **LINK, period_s=0.25, outage=0)
    assert (rates >= 3).all()
    assert (least < spent[0]).all()


def test_time_that_cannot_be_served_is_missed_and_costs_nothing():
    walk = vlcbo.random_walk(PAPER, 1, model="smooth")
    link = LINK | {"rate": 30, "period_s": 0.2}
    power, missed = vlcbo.foresight(PAPER, walk.times_s, walk.pose, **link)
    assert missed.all()
    assert not power.any()
