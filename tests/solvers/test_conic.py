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


@pytest.mark.parametrize("jitter_deg", [0, 0.5, 8])
@pytest.mark.parametrize("rate", [0.01, 5, 7])
def test_direct_steps_agree_with_cvxpy(rate, jitter_deg):
    problem = Problem.of(PAPER, random_poses(4, 16), rate, 30, jitter_deg)
    channel = alternating.channel_at(problem, alternating.start(problem)[0])
    direct = channel.drive()
    served = direct.any(axis=1)
    assert served.sum() >= 5
    assert (direct == 1).any() or rate < 7, "the drive limit should bind somewhere"
    solved = STEPS.drive(channel.centre[served], channel.axes[served])
    np.testing.assert_allclose((solved**2).sum(1), (direct[served] ** 2).sum(1), rtol=1e-6)
    np.testing.assert_allclose(solved, direct[served], atol=1e-6, rtol=0)

    pull = np.einsum("pn,pni->pi", direct, channel.slopes)
    expected = STEPS.normal(pull, problem.max_tilt)
    np.testing.assert_allclose(best_normal(pull, problem.max_tilt), expected, atol=1e-6, rtol=0)


def test_robust_sdp_has_the_value_of_equation_45_as_printed():
    centre, widths = np.array([0.9, 0.5, 0.3]), np.array([0.05, 0.1, 0.02])
    lifted, eta = cp.Variable((3, 3), PSD=True), cp.Variable(nonneg=True)
    column = cp.reshape(lifted @ centre, (3, 1), order="C")
    corner = cp.reshape(centre @ lifted @ centre - 1 - 3 * eta, (1, 1), order="C")
    block = cp.bmat([[lifted + eta * np.diag(widths**-2), column], [column.T, corner]])
    printed = cp.Problem(cp.Minimize(cp.trace(lifted)), [block >> 0, cp.diag(lifted) <= 0.64])
    ours = conic.robust_sdp(centre, np.sqrt(3) * widths, 0.8)[0]
    assert ours.solve(solver="CLARABEL") == pytest.approx(
        printed.solve(solver="CLARABEL"), rel=1e-6
    )


def test_randomisation_recovers_from_a_matrix_of_higher_rank():
    gains, still, lifted = np.array([1.0, 2.0, 2.0]), np.zeros(3), np.diag([1.0, 0.3, 0.3])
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


@pytest.mark.parametrize(
    ("seed", "jitter_deg"), [(1, 45), (1, (0, 80, 0)), (3, 45), (17, (0, 80, 0))]
)
def test_conic_and_direct_agree_where_wide_jitter_saturates_an_led(seed, jitter_deg):
    room = random_room(seed)
    poses, request = random_poses(seed, 6, room.room.size_m), {"rate": 0.5, "method": "paper"}
    request |= {"max_tilt_deg": 45 if seed % 3 else 90, "jitter_deg": jitter_deg}
    conic, direct = (vlcbo.design(room, poses, **request, solver=s) for s in ("clarabel", "direct"))
    assert direct.feasible.any()
    # Under such jitter the loop need not settle, and then magnifies rounding at each later step.
    np.testing.assert_allclose(conic.history[:, 0], direct.history[:, 0], rtol=1e-6)
