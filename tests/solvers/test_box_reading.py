"""Algorithm 3 with `uncertainty="box"`, which guards the gain bounds (34) themselves."""

import cvxpy as cp
import numpy as np
import pytest
from support import PAPER, POSE, random_poses

import vlcbo
from vlcbo.model.pose import rotation_matrix
from vlcbo.solvers import conic
from vlcbo.solvers.problem import Problem
from vlcbo.solvers.uncertainty import gain_bounds

RATE = 5


def algorithm_3(pose, **changes):
    request = {"rate": RATE, "max_tilt_deg": 30, "solver": "direct"}
    reading = {"gain_bounds": "true", "uncertainty": "box"}
    return vlcbo.design(PAPER, pose, method="paper", **request | reading | changes)


def least_rate_on_a_grid(poses, found, jitter_deg):
    """By the plain channel model, at 5³ rotations that include the corners."""
    axes = [np.linspace(-bound, bound, 5) for bound in np.broadcast_to(jitter_deg, 3)]
    turns = rotation_matrix(*np.meshgrid(*axes)).reshape(-1, 3, 3)
    normals = np.einsum("tij,pj->tpi", turns, found.normal)
    return vlcbo.achievable_rate(PAPER, poses, normals, found.beam).min(axis=0)


@pytest.mark.parametrize("jitter_deg", [0.5, 10, (12, 2, 6)])
def test_every_design_with_true_bounds_is_safe_and_not_so_with_printed_ones(jitter_deg):
    poses = random_poses(11, 150)
    found = algorithm_3(poses, jitter_deg=jitter_deg)
    assert found.feasible.sum() > 100
    assert (least_rate_on_a_grid(poses, found, jitter_deg)[found.feasible] >= RATE).all()
    worst = vlcbo.worst_case_rate(PAPER, poses, found.normal, found.beam, jitter_deg=jitter_deg)
    assert (worst[found.feasible] >= RATE).all()

    printed = algorithm_3(poses, jitter_deg=jitter_deg, gain_bounds="printed")
    assert (least_rate_on_a_grid(poses, printed, jitter_deg)[printed.feasible] < RATE).any()


@pytest.mark.parametrize(("rate", "jitter_deg"), [(5, 0.5), (5, 8), (7, 3)])
def test_the_beam_solves_sdp_45_for_the_ellipsoid_that_suits_it(rate, jitter_deg):
    poses = random_poses(12, 12)
    found = algorithm_3(poses, rate=rate, jitter_deg=jitter_deg)
    bounds = gain_bounds(Problem.of(PAPER, poses, rate, 30, jitter_deg, "true"), found.normal)
    drives = found.beam / PAPER.drive_limit
    assert found.feasible.sum() >= 5
    assert np.isclose(drives, 1).any() or rate < 7, "the drive limit should bind somewhere"
    for k in np.flatnonzero(found.feasible):
        used = bounds.lower[k] > 0
        assert not drives[k, ~used].any()
        drive, lower, upper = drives[k, used], bounds.lower[k, used], bounds.upper[k, used]
        half_widths = (upper - lower) / 2
        axes = np.sqrt(half_widths / drive * (half_widths @ drive))
        assert np.sum((half_widths / axes) ** 2) == pytest.approx(1), "it meets the corners"
        program, lifted = conic.robust_sdp((lower + upper) / 2, axes, 1)
        assert program.solve(solver=cp.CLARABEL) == pytest.approx(drive @ drive, rel=1e-5)
        np.testing.assert_allclose(np.sqrt(np.diag(lifted.value)), drive, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", ["printed", "true"])
def test_direct_follows_the_conic_solver_at_every_iteration(bounds):
    request = {"rate": 6, "jitter_deg": (3, 1, 2), "gain_bounds": bounds}
    direct = algorithm_3(random_poses(5, 3), **request)
    by_cvxpy = algorithm_3(random_poses(5, 3), solver="clarabel", **request)
    assert direct.feasible.any()
    np.testing.assert_allclose(by_cvxpy.history, direct.history, rtol=1e-6)


def test_at_one_normal_the_box_lies_between_the_optimum_and_the_ellipsoid():
    poses = random_poses(13, 100)
    request = {"max_tilt_deg": 0, "jitter_deg": 5}
    box = algorithm_3(poses, **request).power
    ellipsoid = algorithm_3(poses, uncertainty="ellipsoid", **request).power
    optimum = vlcbo.design(PAPER, poses, rate=RATE, **request).power
    assert (optimum <= box * (1 + 1e-5)).all()
    assert (box <= ellipsoid * (1 + 1e-9)).all()
    assert (box < 0.99 * ellipsoid).sum() > 20


def test_the_option_changes_nothing_without_jitter():
    assert algorithm_3(POSE).power == algorithm_3(POSE, uncertainty="ellipsoid").power


@pytest.mark.parametrize("method", ["paper", "exact"])
@pytest.mark.parametrize("bad", ["sphere", "", None, 1, ["box"]])
def test_a_bad_value_is_refused_with_the_choices(method, bad):
    with pytest.raises(vlcbo.InputError, match=r"uncertainty.*ellipsoid.*box"):
        vlcbo.design(PAPER, POSE, rate=RATE, max_tilt_deg=30, method=method, uncertainty=bad)
