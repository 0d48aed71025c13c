import cvxpy as cp
import numpy as np
import pytest
from support import PAPER, POSE, random_poses

import vlcbo

POSES, ASK, UP = random_poses(2, 200), {"rate": 7, "max_tilt_deg": 30}, (0, 0, 1)


def test_best_beam_is_the_optimum_of_the_quadratic_program():
    normals = np.random.default_rng(0).normal(UP, 0.4, (25, 3))
    found = vlcbo.best_beam(PAPER, POSES[:25], normals, rate=7)
    np.testing.assert_allclose(found.normal, normals / np.linalg.norm(normals, axis=1)[:, None])
    assert 0 < found.feasible.sum() < 25
    assert (found.beam.max(axis=1) == PAPER.drive_limit).any()
    needed = 1e6 * vlcbo.model.rate.required_amplitude(PAPER, 7)
    for gains, one in zip(vlcbo.channel_gains(PAPER, POSES[:25], normals), found, strict=True):
        p = cp.Variable(9, bounds=[0, PAPER.drive_limit])
        least = cp.Problem(cp.Minimize(cp.sum_squares(p)), [1e6 * gains @ p >= needed]).solve(
            cp.CLARABEL
        )
        assert one.power == pytest.approx(least, rel=1e-5)


def test_best_beam_broadcasts_and_says_why_it_fails():
    found = vlcbo.best_beam(PAPER, POSE, [UP, (0, 0, -1)], rate=[[3], [30]])
    assert found.status.tolist() == [
        ["optimal", "no light reachable"],
        ["too little drive", "no light reachable"],
    ]
    assert vlcbo.best_beam(PAPER, POSES[:0], UP, rate=3).beam.shape == (0, 9)


def scaled(factor, tilt_deg=30):
    def scheme(scenario, poses, *, rate, max_tilt_deg):
        found = vlcbo.design(scenario, poses, rate=rate, max_tilt_deg=tilt_deg)
        return found.normal, factor * found.beam

    return scheme


def no_drive_limit(scenario, poses, *, rate, max_tilt_deg):
    strong = scenario.replace(leds={"bias_a": 100})
    return vlcbo.design(strong, poses, rate=rate, max_tilt_deg=max_tilt_deg)


def test_nothing_that_a_scheme_says_is_trusted():
    schemes = {"same": vlcbo.design, "weak": scaled(0.999), "over": scaled(1.1)}
    schemes |= {"wide": scaled(1, 60), "unlimited": no_drive_limit, "negative": scaled(-1)}
    table = vlcbo.compare(PAPER, POSES, schemes, **ASK)
    best = vlcbo.design(PAPER, POSES, **ASK)
    assert table.index.tolist() == [*schemes, "fixed", "paper", "exact"]
    assert table.served["same"] == table.served["exact"] == best.feasible.mean()
    assert table.served["weak"] == table.invalid["weak"] == table.served["negative"] == 0
    assert np.isnan(table.median_db["weak"])
    assert table.invalid["over"] == np.mean(1.1 * best.beam.max(axis=1) > PAPER.drive_limit)
    decibels = table.loc["over", ["median_db", "median_low", "mean_db", "worst_db"]]
    np.testing.assert_allclose(decibels, 20 * np.log10(1.1))
    assert (table.invalid[["wide", "unlimited"]] > 0.1).all()
    assert min(min(db, default=0) for db in table.attrs["percentiles_db"].values()) > -1e-3
    assert (table.served_low <= table.served).all()
    assert (table.served <= table.served_high).all()


def test_with_jitter_the_rate_must_hold_over_the_whole_box():
    table = vlcbo.compare(PAPER, POSES[:40], {"steady": vlcbo.design}, **ASK, jitter_deg=3)
    assert table.served["steady"] == 0 < table.served["paper"] < table.served["exact"]


def test_any_shape_of_poses_and_one_answer_for_all():
    schemes = {"full": lambda *_, **__: (UP, np.full(9, 0.5))}
    grid = POSES[np.arange(6).reshape(2, 3)]
    rates = vlcbo.achievable_rate(PAPER, grid, UP, np.full(9, 0.5))
    table = vlcbo.compare(PAPER, grid, schemes, rate=[[[3]], [[7]]], max_tilt_deg=30)
    assert table.served["full"] == np.mean([rates >= 3, rates >= 7])
    assert vlcbo.compare(PAPER, POSE, schemes, **ASK).served["exact"] == 1
    assert vlcbo.compare(PAPER, POSES[:0], schemes, **ASK).served.isna().all()


@pytest.mark.parametrize(
    ("schemes", "message"),
    [
        ({"mine": lambda *_, **__: 1 / 0}, "'mine' raised ZeroDivisionError"),
        ({"mine": lambda *_, **__: (UP, np.full(9, np.nan))}, r"'mine': beam\[0\] = nan"),
        ({"mine": lambda *_, **__: (UP, np.zeros((7, 9)))}, r"'mine': beam has shape \(7, 9\)"),
        ({"mine": lambda *_, **__: None}, "'mine': it returned None"),
        ({"mine": 3}, "'mine' must be a function"),
        ({"exact": vlcbo.design}, "'exact' needs another name"),
        (vlcbo.design, "schemes = "),
    ],
)
def test_a_faulty_scheme_is_named(schemes, message):
    with pytest.raises(vlcbo.InputError, match=message):
        vlcbo.compare(PAPER, POSES, schemes, **ASK)
