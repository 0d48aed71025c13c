"""`design_array` against a conic solver, bisection, closed forms and `design`."""

import cvxpy as cp
import numpy as np
import pytest
from support import PAPER, POSE, least_power, random_poses, random_room

import vlcbo
from vlcbo.beyond.receivers import array
from vlcbo.beyond.receivers.combining import all_pds
from vlcbo.model.rate import rate_of_amplitude, required_amplitude

RING = vlcbo.ring_normals(5, 40)
both = pytest.mark.parametrize("combining", ["best", "mrc"])


def relaxed_cost(gains):
    """The semidefinite relaxation, which no drive can beat."""
    lifted = cp.Variable((gains.shape[1],) * 2, PSD=True)
    constraints = [cp.trace(gains.T @ gains @ lifted) >= 1, cp.diag(lifted) <= 1]
    return cp.Problem(cp.Minimize(cp.trace(lifted)), constraints).solve(solver=cp.CLARABEL)


@pytest.mark.slow
@pytest.mark.parametrize("fov_deg", [25, 60])
def test_mrc_matches_a_conic_solver_up_to_full_drive(fov_deg):
    room, poses = PAPER.replace(receiver={"fov_deg": fov_deg}), random_poses(0, 24)
    gains = vlcbo.channel_gains(room, poses[:, None], RING)
    poses, gains = poses[gains.any(axis=(1, 2))], gains[gains.any(axis=(1, 2))]
    most = room.drive_limit * np.linalg.norm(gains.sum(axis=2), axis=1)
    need = most * np.linspace(0.4, 0.999, len(most))
    rates = rate_of_amplitude(room, need)
    found = vlcbo.design_array(room, poses, RING, rate=rates, combining="mrc")
    costs = [relaxed_cost(each) for each in gains * (room.drive_limit / need)[:, None, None]]
    powers = room.drive_limit**2 * np.array(costs)
    assert found.power == pytest.approx(powers, rel=1e-5)
    assert (found.lower_bound <= powers * (1 + 1e-6)).all()
    assert (found.status == "optimal").all()
    assert 4 < np.sum(found.beam.max(axis=1) == room.drive_limit) < len(poses)
    each = np.einsum("pmn,pn->pm", gains, found.beam)
    assert found.rate == pytest.approx(rate_of_amplitude(room, np.linalg.norm(each, axis=1)))
    assert (found.rate >= rates).all()
    assert found.normal == pytest.approx(RING[each.argmax(axis=1)])


@pytest.mark.parametrize("leak", [0, 1e-14, 1e-9])
@pytest.mark.parametrize("second", [0.5, 0.64 - 1e-8, 0.64])
def test_pds_that_see_different_leds_fill_the_better_led_first(leak, second):
    drive, bound = all_pds(np.array([[[0.8, leak, 0], [0, second**0.5, 0]]]))
    least = 1 + 0.36 / second
    assert np.sum(drive**2) == pytest.approx(least, rel=1e-6)
    assert least * (1 - 1e-6) <= bound[0] <= least


def test_weakly_linked_groups_of_leds_match_a_conic_solver():
    rng = np.random.default_rng(0)
    groups = (np.arange(6) % 3 == np.arange(3)[:, None]) * rng.uniform(0.9, 1, (12, 3, 6))
    gains = groups + np.logspace(-12, -1, 12)[:, None, None]
    gains *= (rng.uniform(1, 1.7, 12) / np.linalg.norm(gains.sum(axis=2), axis=1))[:, None, None]
    drive, bound = all_pds(gains)
    costs = np.array([relaxed_cost(each) for each in gains])
    assert np.sum(drive**2, axis=1) == pytest.approx(costs, rel=1e-5)
    assert bound == pytest.approx(costs, rel=1e-5)
    assert (np.linalg.norm(gains @ drive[..., None], axis=1) >= 1 - 1e-12).all()


@pytest.mark.parametrize("seed", range(6))
def test_best_matches_bisection_and_mrc_is_never_worse(seed):
    room = random_room(seed)
    poses, rates = random_poses(seed, 200, room.room.size_m), np.linspace(1, 11, 200)
    need = required_amplitude(room, rates) / required_amplitude(room, 1)
    gains = vlcbo.channel_gains(room, poses[:, None], RING) / need[:, None, None]
    powers = np.min([least_power(room, gains[:, m], 1) for m in range(5)], axis=0)
    best = vlcbo.design_array(room, poses, RING, rate=rates)
    assert best.power == pytest.approx(powers, rel=1e-8)
    assert (best.lower_bound <= powers).all()
    served = best[best.feasible]
    reached = vlcbo.achievable_rate(room, poses[best.feasible], served.normal, served.beam)
    assert (reached >= rates[best.feasible]).all()
    combined = vlcbo.design_array(room, poses, RING, rate=rates, combining="mrc")
    assert (combined.power <= best.power * (1 + 1e-6)).all()


@both
def test_one_pd_that_faces_up_is_the_fixed_design(combining):
    poses, rates = random_poses(1, 150)[:, None], [2, 7]
    found = vlcbo.design_array(PAPER, poses, [(0, 0, 3)], rate=rates, combining=combining)
    fixed = vlcbo.design(PAPER, poses, rate=rates, max_tilt_deg=0)
    assert found.power == pytest.approx(fixed.power, rel=1e-6)
    assert found.lower_bound == pytest.approx(fixed.power, rel=1e-6)
    assert found.beam == pytest.approx(fixed.beam, abs=1e-3)
    assert (found.status == fixed.status).all()
    assert set(found.status.flat) == {"optimal", "too little drive", "no light reachable"}


def test_combining_equal_pds_divides_the_power_by_their_number():
    one = vlcbo.design(PAPER, POSE, rate=3, max_tilt_deg=0)
    many = vlcbo.design_array(PAPER, POSE, vlcbo.ring_normals(256, 0), rate=3, combining="mrc")
    assert many.shape == ()
    assert many.power == pytest.approx(one.power / 256)


@both
def test_no_poses_and_a_pd_that_faces_the_floor(combining):
    none = vlcbo.design_array(PAPER, random_poses(0, 0), RING, rate=1, combining=combining)
    assert none.beam.shape == (0, 9)
    dark = vlcbo.design_array(PAPER, POSE, (0, 0, -1), rate=1, combining=combining)
    assert (dark.status, dark.power, dark.beam.any()) == ("no light reachable", np.inf, False)


def test_a_beam_that_misses_the_rate_is_caught(monkeypatch):
    def short(gains):
        drive, bound = all_pds(gains)
        return 0.999 * drive, bound

    monkeypatch.setitem(array.COMBINERS, "mrc", short)
    with pytest.raises(vlcbo.SolverError, match="rate"):
        vlcbo.design_array(PAPER, POSE, RING, rate=3, combining="mrc")


def test_the_ring():
    half = 0.75**0.5
    expected = [(0, 0, 1), (0, 0.5, half), (0, -0.5, half)]
    assert vlcbo.ring_normals(3, 30) == pytest.approx(np.array(expected))
    assert vlcbo.ring_normals(1, 30).tolist() == [[0, 0, 1]]
    for bad in ((0, 30), (2.5, 30), (257, 30), (3, -1), (3, [10, 20])):
        with pytest.raises(vlcbo.InputError):
            vlcbo.ring_normals(*bad)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"normals": np.ones((257, 3))}, "1 to 256 PDs"),
        ({"normals": np.ones((0, 3))}, "1 to 256 PDs"),
        ({"normals": np.ones((2, 2, 3))}, "one array"),
        ({"normals": [(0, 0, 0)]}, "length above 0"),
        ({"normals": [(0, np.nan, 1)]}, "finite"),
        ({"combining": "MRC"}, "did you mean 'mrc'"),
        ({"rate": 0}, "rate"),
        ({"pose": (1, 1, 1)}, "Pose"),
        ({"pose": random_poses(0, 3), "rate": [1, 2]}, "broadcast"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(vlcbo.InputError, match=words):
        vlcbo.design_array(PAPER, **{"pose": POSE, "normals": RING, "rate": 3} | change)
