import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import binomtest
from support import NO_BODY, PAPER, POSE, box_rotations, random_poses, random_room

import vlcbo
from vlcbo.model.pose import normal_from_angles

UP = (0, 0, 1)
BELOW = vlcbo.Pose((3, 3, 1))


def zoomed_minimum(scenario, pose, normal, beam, jitter_deg):
    """The least rate that a random search of the box finds, zooming in on its best points."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-1.3, 1.3, (6000, 3))
    for spread in 0.2 * 0.5 ** np.arange(12):
        points = np.clip(points, -1, 1)
        shaken = Rotation.from_euler("ZXY", points * jitter_deg, degrees=True).apply(normal)
        rates = vlcbo.achievable_rate(scenario, pose, shaken, beam)
        best = points[np.argsort(rates)[:30]]
        points = np.vstack([best, best.repeat(20, axis=0) + rng.normal(0, spread, (600, 3))])
    return rates.min()


@pytest.mark.parametrize("seed", range(40))
def test_worst_case_is_what_a_search_of_the_box_converges_to(seed):
    scenario = random_room(seed, most_leds=25)
    rng = np.random.default_rng(seed)
    pose = random_poses(seed, 1, scenario.room.size_m)[0]
    normal = normal_from_angles(rng.choice([0, 5, 30, 85]), rng.choice([0, 90, 133]))
    beam = rng.uniform(0, 0.5, len(scenario.leds))
    jitter = rng.choice([0, 2, 10, 25], 3)
    worst = vlcbo.worst_case_rate(scenario, pose, normal, beam, jitter_deg=jitter)
    assert -1e-9 <= zoomed_minimum(scenario, pose, normal, beam, jitter) - worst < 5e-3


def test_worst_case_of_one_led_has_a_closed_form():
    scenario = PAPER.replace(leds={"positions_m": [[3, 3, 3]]}, body=NO_BODY)
    worst = vlcbo.worst_case_rate(scenario, BELOW, UP, [0.5], jitter_deg=(40, 10, 20))
    shrunk = 0.5 * np.cos(np.radians(10)) * np.cos(np.radians(20))
    assert worst == pytest.approx(vlcbo.achievable_rate(scenario, BELOW, UP, [shrunk]))


def test_a_dark_spot_strictly_inside_the_box_is_found():
    # Three LEDs just beyond the view: any small turn brings one in, but straight up is dark.
    toward = normal_from_angles(40.001, [10, 130, 250])
    leds = {"positions_m": BELOW.position_m + 2 * toward}
    scenario = PAPER.replace(leds=leds, body=NO_BODY, receiver={"fov_deg": 40})
    normal = normal_from_angles(1.3, 77)
    beam = [0.5] * 3
    assert vlcbo.achievable_rate(scenario, BELOW, box_rotations(5) @ normal, beam).min() > 1
    assert vlcbo.worst_case_rate(scenario, BELOW, normal, beam, jitter_deg=5) == 0


def test_without_jitter_the_worst_case_is_the_rate():
    poses = random_poses(16, 500)
    found = vlcbo.design(PAPER, poses, rate=5, max_tilt_deg=30)
    worst = vlcbo.worst_case_rate(PAPER, poses, found.normal, found.beam, jitter_deg=0)
    np.testing.assert_allclose(worst, found.rate)


def test_outage_of_a_pitch_error_has_a_closed_form():
    scenario = PAPER.replace(leds={"positions_m": [[3, 3, 3]]}, receiver={"fov_deg": 6})
    result = vlcbo.outage(scenario, BELOW, UP, [0.5], rate=1, jitter_deg=(0, 10, 0))
    assert result.low < 0.4 < result.high
    interval = binomtest(round(result.probability * 10_000), 10_000).proportion_ci()
    assert (result.low, result.high) == pytest.approx(interval)


def test_outage_is_seeded_and_does_not_depend_on_the_batch():
    found = vlcbo.design(
        PAPER,
        POSE,
        rate=5,
        max_tilt_deg=0,
        jitter_deg=[[0], [0.5]],
        method="paper",
        solver="direct",
    )
    request = {"rate": 5, "jitter_deg": 0.5, "draws": 4000}
    both = vlcbo.outage(PAPER, POSE, found.normal, found.beam, **request)
    assert both.probability[0] == pytest.approx(0.5, abs=0.03)
    assert (both.probability[1], both.low[1]) == (0, 0)
    alone = vlcbo.outage(PAPER, POSE, found.normal[1], found.beam[1], **request)
    np.testing.assert_array_equal(alone.rates, both.rates[1])
    other = vlcbo.outage(PAPER, POSE, found.normal[1], found.beam[1], **request, seed=1)
    assert (other.rates != alone.rates).all()


def test_a_negative_beam_is_refused():
    with pytest.raises(vlcbo.InputError, match=r"beam\[0\] = -0.1 must be"):
        vlcbo.worst_case_rate(PAPER, POSE, UP, [-0.1] + [0] * 8, jitter_deg=1)
