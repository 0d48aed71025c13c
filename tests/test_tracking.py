import numpy as np
import pytest
from support import PAPER

import vlcbo
from vlcbo.tracking import CAUSES, held_design, last_refresh, with_margin


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_a_design_acts_after_its_delay_and_until_the_next(start_s):
    times = start_s + 0.1 * np.arange(9)
    assert last_refresh(times, 0.3, 0.2).tolist() == [-1, -1, 0, 0, 0, 3, 3, 3, 6]
    assert last_refresh(times, 0.1, 0).tolist() == list(range(9))


def test_uneven_samples_use_the_last_known_pose():
    assert last_refresh(np.array([0, 0.4, 1.1, 1.9, 2.0]), 1, 0).tolist() == [0, 0, 1, 1, 4]


def test_margin_is_in_power_and_stops_at_the_drive_limit():
    np.testing.assert_allclose(
        with_margin(PAPER, np.array([0.01, 0.2]), [0, 20]), [[0.01, 0.2], [0.1, 0.5]]
    )


def test_each_cause_of_outage():
    def on_diagonal(x, pitch_deg=30):
        return vlcbo.Pose(np.column_stack([x, x, np.full(len(x), 1.2)]), -45, pitch_deg)

    then = on_diagonal([3, 6, 3.6, 3])
    now = on_diagonal([3.01, 5, 3.66, 3], pitch_deg=[31, 30, 30, 80])
    found = vlcbo.design(PAPER, then, rate=4, max_tilt_deg=30, jitter_deg=3)
    rates, cause = held_design(PAPER, then, now, found.normal, found.beam, 4)
    assert [CAUSES[k] for k in cause] == ["served", "unservable", "blocked or moved", "rotation"]
    assert (rates >= 4).tolist() == [True, False, False, False]
