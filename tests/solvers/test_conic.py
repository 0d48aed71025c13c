"""The conic programs, and that each direct step agrees with them."""

import cvxpy as cp
import numpy as np
import pytest
from support import PAPER, POSE, random_poses, random_room

import vlcbo
from vlcbo.solvers import alternating, conic
from vlcbo.solvers.orientation import best_normal
from vlcbo.solvers.problem import Problem

STEPS = conic.ConicSteps("clarabel")


def costs(drive):
    return np.sum(drive**2, axis=1)


@pytest.mark.parametrize("jitter_deg", [0, 0.5, 8])
@pytest.mark.parametrize("rate", [0.01, 5, 7])
def test_direct_steps_agree_with_cvxpy(rate, jitter_deg):
    problem = Problem.of(PAPER, random_poses(4, 16), rate, 30, jitter_deg)
    normal, _ = alternating.start(problem)
    channel = alternating.channel_at(problem, normal)
    direct = channel.drive()
    served = np.flatnonzero(direct.any(axis=1))
    assert len(served) >= 5
    by_peak = served[np.argsort(direct[served].max(axis=1))]
    rows = by_peak[[0, len(served) // 2, -2, -1]]
    assert (direct[rows] == 1).any() or rate < 7, "the drive limit should bind somewhere"

    solved = STEPS.drive(channel.centre[rows], channel.axes[rows])
    np.testing.assert_allclose(costs(solved), costs(direct[rows]), rtol=1e-6)
    np.testing.assert_allclose(solved, direct[rows], atol=1e-6, rtol=0)

    rows = np.append(rows, direct.sum(axis=1).argmin())  # with no pull, if a pose is not served
    pull = np.einsum("pn,pni->pi", direct[rows], channel.slopes[rows])
    max_tilt = problem.max_tilt[rows]
    expected = STEPS.normal(pull, max_tilt)
    np.testing.assert_allclose(best_normal(pull, max_tilt), expected, atol=1e-6, rtol=0)


def test_robust_sdp_has_the_value_of_equation_45_as_printed():
    centre = np.array([0.9, 0.5, 0.3])
    widths = np.array([0.05, 0.1, 0.02])
    lifted = cp.Variable((3, 3), PSD=True)
    eta = cp.Variable(nonneg=True)
    column = cp.reshape(lifted @ centre, (3, 1), order="C")
    corner = cp.reshape(centre @ lifted @ centre - 1 - 3 * eta, (1, 1), order="C")
    block = cp.bmat([[lifted + eta * np.diag(widths**-2), column], [column.T, corner]])
    printed = cp.Problem(cp.Minimize(cp.trace(lifted)), [block >> 0, cp.diag(lifted) <= 0.64])
    ours = conic.robust_sdp(centre, np.sqrt(3) * widths, 0.8)[0]
    assert ours.solve(solver="CLARABEL") == pytest.approx(
        printed.solve(solver="CLARABEL"), rel=1e-6
    )


def test_randomisation_recovers_from_a_matrix_of_higher_rank():
    gains = np.array([1.0, 2.0, 2.0])
    still = np.zeros(3)
    lifted = np.diag([1.0, 0.3, 0.3])
    drive = conic.extract_drive(lifted, gains, still, seed=1)
    assert gains @ drive == pytest.approx(1)
    assert 1 / 9 <= drive @ drive < 1.02 / 9  # the leading eigenvector alone would cost 1
    np.testing.assert_array_equal(drive, conic.extract_drive(lifted, gains, still, seed=1))
    assert (drive != conic.extract_drive(lifted, gains, still, seed=2)).any()


def test_the_programs_compile_for_mosek():
    pytest.importorskip("mosek")
    gains = np.array([0.6, 0.8])
    for program, _ in (
        conic.nominal_sdp(gains, 1),
        conic.robust_sdp(gains, gains / 10, 1),
        conic.cone_program(np.ones(3), 0.5),
    ):
        assert program.get_problem_data(cp.MOSEK)[1].solver.name() == "MOSEK"


def test_a_solver_failure_raises(monkeypatch):
    monkeypatch.setitem(conic.OPTIONS, "clarabel", [{"max_iter": 1}])
    with pytest.raises(vlcbo.SolverError, match="clarabel failed"):
        vlcbo.design(PAPER, POSE, rate=5, max_tilt_deg=30, method="paper", solver="clarabel")


def test_too_many_leds_point_to_the_direct_solver():
    side = np.linspace(2, 4, 12)
    crowded = PAPER.replace(leds={"positions_m": [(x, y, 3) for x in side for y in side]})
    with pytest.raises(vlcbo.InputError, match=r'at most 64; solver="direct"'):
        vlcbo.design(crowded, POSE, rate=5, max_tilt_deg=30, method="paper")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "jitter_deg"), [(1, 45), (1, (0, 80, 0)), (3, 45), (17, (0, 80, 0))]
)
def test_conic_and_direct_agree_where_wide_jitter_saturates_an_led(seed, jitter_deg):
    room = random_room(seed)
    poses = random_poses(seed, 6, room.room.size_m)
    problem = Problem.of(room, poses, 0.5, 45 if seed % 3 else 90, jitter_deg)
    normal, _ = alternating.start(problem)
    steps = list(alternating.iterate(problem, normal))
    assert len(steps[0].rows)
    # Under such jitter the loop need not settle, and then magnifies rounding at each later step.
    # So the solvers are compared on the same channels: all at first, and then the most driven.
    for number, step in enumerate(steps):
        peak = step.drive.max(axis=1)
        chosen = (peak == peak.max(initial=0)) | (number == 0)
        channel = alternating.channel_at(problem[step.rows[chosen]], step.normal[chosen])
        solved = STEPS.drive(channel.centre, channel.axes)
        np.testing.assert_allclose(costs(solved), costs(step.drive[chosen]), rtol=1e-6)
