import cvxpy as cp
import numpy as np
import pytest
from support import PAPER, cone_normals, random_poses

import vlcbo
from vlcbo.experiments import drops
from vlcbo.model.rate import abg_constants

NOISE = 2 * np.pi * 1e-3 * 10 ** (-98.82 / 10)
FACTOR = abg_constants(PAPER.signal).factor


def among_the_others(poses, k):
    heading = np.radians(poses.heading_deg)
    stands = poses.position_m[:, :2] - 0.3 * np.column_stack([np.cos(heading), np.sin(heading)])
    return PAPER.replace(bystanders={"positions_m": np.delete(stands, k, axis=0)})


def gains_of(poses, normals):
    each = range(len(poses))
    return np.array(
        [vlcbo.channel_gains(among_the_others(poses, k), poses[k], normals[k]) for k in each]
    )


def cone_program(gains, rate):
    """The least power, in the paper's own units but for one scale, by cvxpy."""
    gains, target = gains / np.sqrt(NOISE), 2.0**rate
    beams = cp.Variable(gains.shape)
    heard, constraints = gains @ beams.T, [2 * cp.sum(cp.abs(beams), axis=0) <= 1]
    for k in range(len(gains)):
        others = [
            np.sqrt(2 * np.pi * target - FACTOR) * heard[k, j] for j in range(len(gains)) if j != k
        ]
        constraints.append(
            np.sqrt(FACTOR) * heard[k, k] >= cp.norm(cp.hstack([*others, np.sqrt(target - 1)]))
        )
    return cp.Problem(cp.Minimize(cp.sum_squares(beams)), constraints).solve(solver="CLARABEL")


@pytest.mark.slow
@pytest.mark.parametrize(("users", "rate"), [(2, 6), (3, 0.3), (4, 2), (4, 5), (6, 2)])
def test_the_beams_are_cvxpys_and_every_limit_holds(users, rate):
    poses = drops(PAPER, 8, users, seed=users)
    joint = vlcbo.design_users(PAPER, poses, rate=rate, max_tilt_deg=30)
    selfish = vlcbo.design_users(PAPER, poses, rate=rate, max_tilt_deg=30, sharing="selfish")
    fixed = vlcbo.design_users(PAPER, poses, rate=rate, max_tilt_deg=0)
    assert (joint.power <= np.minimum(selfish.power, fixed.power)).all()
    assert joint.feasible.sum() >= 4
    assert (joint.normals[..., 2] >= np.cos(np.radians(30)) - 1e-12).all()
    load = np.abs(joint.beams).sum(axis=1).max()
    assert load <= 0.5
    assert load > 0.4999 or rate < 4, "the drive limit should bind somewhere"
    for p, drop in enumerate(poses):
        gains = gains_of(drop, joint.normals[p])
        for result, its_gains in ((joint, gains), (fixed, gains_of(drop, fixed.normals[p]))):
            assert result.power[p] == pytest.approx(cone_program(its_gains, rate), rel=1e-4)
        heard = (gains @ joint.beams[p].T) ** 2
        noise = NOISE + 2 * np.pi * (heard.sum(axis=1) - heard.diagonal())
        rates = np.log2((NOISE + FACTOR * heard.sum(axis=1)) / noise)
        np.testing.assert_allclose(joint.rates[p], rates, atol=1e-12)
        assert (rates >= rate).all() == joint.feasible[p]


@pytest.mark.slow
def test_no_pair_of_normals_on_a_grid_beats_the_search():
    poses = drops(PAPER, 12, 2, seed=3)
    normals = cone_normals(30, 6, 48)
    found = vlcbo.design_users(PAPER, poses, rate=2, max_tilt_deg=30)
    leak = 2 * np.pi * 4 / FACTOR - 1
    for drop, power in zip(poses, found.power, strict=True):
        one, two = gains_of(drop, [normals, normals]) / np.sqrt(3 * NOISE / FACTOR)
        a = np.sum(one**2, axis=1)[:, None] + 1e-9
        b = np.sum(two**2, axis=1) + 1e-9
        shared = (one @ two.T) ** 2
        first = second = np.zeros_like(shared)
        for _ in range(100):  # the uplink's powers rise to the optimum, so each step is a bound
            first = np.minimum(1 / (a - leak * second * shared / (1 + leak * second * b)), 1e3)
            second = np.minimum(1 / (b - leak * first * shared / (1 + leak * first * a)), 1e3)
        assert power <= 1.001 * (first + second).min()


def test_one_user_gives_design():
    poses = random_poses(0, 30)
    request = {"rate": [[5], [7]], "max_tilt_deg": 30}
    alone = vlcbo.design(PAPER, poses, **request)
    found = vlcbo.design_users(PAPER, poses[:, None], **request)
    np.testing.assert_array_equal(found.beams[..., 0, :], alone.beam)
    np.testing.assert_array_equal(found.normals[..., 0, :], alone.normal)
    np.testing.assert_allclose(found.power, alone.power)
    np.testing.assert_allclose(found.rates[..., 0], alone.rate)


@pytest.mark.parametrize("rate", [1.5, 3.9])
def test_turns_are_the_best_of_all_splits(rate):
    poses = drops(PAPER, 10, 2)
    shares = np.arange(16, 33) / 48
    found = vlcbo.design_users(PAPER, poses, rate=rate, max_tilt_deg=30, sharing="time")
    for drop, power in zip(poses, found.power, strict=True):
        first, second = (
            shares
            * vlcbo.design(
                among_the_others(drop, k), drop[k], rate=rate / shares, max_tilt_deg=30
            ).power
            for k in range(2)
        )
        assert power == pytest.approx(np.min(first + second[::-1]), rel=2e-4)
    assert (found.turns[found.feasible] != 0.5).any()
    np.testing.assert_allclose(found.rates[found.feasible], rate)


def test_two_users_under_one_led_cannot_be_told_apart():
    room = PAPER.replace(leds={"positions_m": [[3, 3, 3]]}, body={"cylinders_m": []})
    found = vlcbo.design_users(
        room, vlcbo.Pose([(3, 3, 1), (4, 3, 1)]), rate=[0.2, 2, 20], max_tilt_deg=30
    )
    assert found.status.tolist() == ["feasible", "too much interference", "a user is out of reach"]
    assert found.power[1] == np.inf
    assert not found.beams[1].any()


def test_drops_keep_their_distance():
    places = drops(PAPER, 50, 6).position_m[..., :2]
    apart = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
    assert (apart + 9 * np.eye(6)).min() >= 1
    with pytest.raises(vlcbo.InputError, match="do not fit"):
        drops(PAPER, 5, 4, apart_m=6)


def test_limits_and_empty_batches():
    request = {"rate": 1, "max_tilt_deg": 30}
    assert vlcbo.design_users(PAPER, drops(PAPER, 1, 3)[:0], **request).beams.shape == (0, 3, 9)
    with pytest.raises(vlcbo.InputError, match=r"13 users.*limit is 12"):
        vlcbo.design_users(PAPER, random_poses(0, 13), **request)
    crowded = PAPER.replace(leds={"positions_m": np.full((101, 3), 3)})
    with pytest.raises(vlcbo.InputError, match="at most 100"):
        vlcbo.design_users(crowded, random_poses(0, 2), **request)
