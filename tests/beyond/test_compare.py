import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import PAPER, POSE, random_poses

import vlcbo

POSES = random_poses(2, 200)
ASK = {"rate": 7, "max_tilt_deg": 30}
UP = (0, 0, 1)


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


def test_new_columns_follow_the_released_ones():
    released = "served served_low served_high invalid median_db median_low median_high mean_db "
    released += "worst_db seconds "
    new = "median_power median_power_low median_power_high median_shortfall"
    assert list(vlcbo.compare(PAPER, POSE, {}, **ASK)) == (released + new).split()


def test_median_power_is_absolute_and_skipping_hard_poses_gains_nothing():
    room = PAPER.replace(signal={"variance": 0.7})
    best = vlcbo.design(room, POSES, rate=4, max_tilt_deg=30)

    def cheapest(share):
        kept = best.power <= np.sort(best.power)[int(share * len(POSES))]
        return lambda *_, **__: (best.normal, np.where(kept[:, None], best.beam, 0))

    schemes = {"most": cheapest(0.7), "few": cheapest(0.3)}
    table = vlcbo.compare(room, POSES, schemes, rate=4, max_tilt_deg=30)
    interval = stats.quantile_test(best.power, p=0.5).confidence_interval()
    columns = ["median_power", "median_power_low", "median_power_high"]
    for name in ("exact", "most"):
        np.testing.assert_allclose(table.loc[name, columns], [np.median(best.power), *interval])
    assert np.isinf(table.loc["few", columns]).all()
    assert table.median_shortfall.isna().all()  # a beam of zeros is not sent
    assert vlcbo.compare(room, POSE, {}, **ASK).median_power_low["exact"] == 0


def test_a_near_miss_has_a_small_shortfall_and_passes_a_wider_tolerance():
    schemes = {"near": scaled(1 - 1e-5), "half": scaled(0.5), "negative": scaled(-1)}
    strict = vlcbo.compare(PAPER, POSES, schemes, **ASK)
    for name, factor in (("near", 1 - 1e-5), ("half", 0.5)):
        reached = np.log2(1 + factor**2 * (2**7 - 1))
        assert strict.median_shortfall[name] == pytest.approx(7 - reached, rel=1e-3)
    assert strict.served["near"] == 0
    assert np.isnan(strict.median_shortfall["negative"])
    loose = vlcbo.compare(PAPER, POSES, schemes, **ASK, tolerance=1e-4)
    assert loose.served["near"] == loose.served["exact"]
    assert loose.served["half"] == 0


@pytest.mark.parametrize(
    ("normal", "entry"),
    [
        ((0, 0, 1 + 1e-4), 0.5),
        ((np.sin(1e-4), 0, np.cos(1e-4)), 0.5),
        (UP, 0.5 * (1 + 1e-4)),
        (UP, -0.5e-4),
    ],
    ids=["length", "tilt", "drive", "sign"],
)
def test_the_tolerance_applies_to_each_limit(normal, entry):
    schemes = {"off": lambda *_, **__: (normal, [entry] + [0.5] * 8)}
    for tolerance, invalid in ((0.9e-4, 1), (1.1e-4, 0)):
        table = vlcbo.compare(PAPER, POSE, schemes, rate=1, max_tilt_deg=0, tolerance=tolerance)
        assert table.invalid["off"] == invalid
        assert table.served["off"] == 1 - invalid


def test_rounding_does_not_fail_our_rows_at_a_tolerance_of_zero():
    strictest = vlcbo.compare(PAPER, POSES, {}, **ASK, tolerance=0)
    assert strictest.served.equals(vlcbo.compare(PAPER, POSES, {}, **ASK).served)


def test_the_result_at_each_pose():
    schemes = {"weak": scaled(0.5), "over": scaled(1.1)}
    grid = POSES[np.arange(200).reshape(4, 50)]
    each = vlcbo.compare(PAPER, grid, schemes, **ASK, per_pose=True)
    best = vlcbo.design(PAPER, POSES, **ASK)
    assert each.index.names == ["scheme", "pose"]
    assert list(each) == ["served", "invalid", "power", "rate"]
    assert each.loc["exact"].index.tolist() == list(range(200))
    np.testing.assert_array_equal(each.served["exact"], best.feasible)
    np.testing.assert_allclose(each.power["exact"], best.power)
    weak_rate = vlcbo.achievable_rate(PAPER, POSES, best.normal, best.beam / 2)
    np.testing.assert_allclose(each.rate["weak"], weak_rate)
    assert np.isinf(each.power["weak"]).all()
    too_strong = 1.1 * best.beam.max(axis=1) > PAPER.drive_limit
    np.testing.assert_array_equal(each.invalid["over"], too_strong)
    np.testing.assert_array_equal(each.rate["over"].isna(), too_strong)
    assert list(each.power.unstack("scheme")) == [*schemes, "fixed", "paper", "exact"]
    assert vlcbo.compare(PAPER, POSES[:0], schemes, **ASK, per_pose=True).empty


def test_paper_safe_is_algorithm_3_at_its_best_and_keeps_the_rate():
    poses = POSES[:40]
    ask = {"rate": 3, "max_tilt_deg": 30, "jitter_deg": 3}
    each = vlcbo.compare(PAPER, poses, {}, **ask, per_pose=True)
    reading = {"gain_bounds": "true", "uncertainty": "box"}
    safe = vlcbo.design(PAPER, poses, **ask, method="paper", solver="direct", **reading)
    assert safe.feasible.any()
    np.testing.assert_allclose(each.power["paper_safe"], safe.power)
    worst = vlcbo.worst_case_rate(PAPER, poses, safe.normal, safe.beam, jitter_deg=3)
    np.testing.assert_allclose(each.rate["paper_safe"], worst)


@pytest.mark.parametrize("jitter_deg", [0, 1])
def test_a_users_scheme_may_be_called_paper_safe(jitter_deg):
    table = vlcbo.compare(PAPER, POSE, {"paper_safe": scaled(0)}, **ASK, jitter_deg=jitter_deg)
    assert table.index.tolist() == ["paper_safe", "fixed", "paper", "exact"]
    assert table.served["paper_safe"] == 0


@pytest.mark.parametrize("kind", [np.array, list, pd.Series])
def test_a_scheme_that_changes_its_arguments_harms_nobody(kind):
    def careless(scenario, poses, *, rate, max_tilt_deg):
        rate[0] = 9
        max_tilt_deg[0] = 0
        for array in (poses.position_m, poses.pitch_deg, scenario.leds.positions_m):
            array.flags.writeable = True
            array *= 0.5
        vars(scenario.receiver)["fov_deg"] = 20
        return UP, np.zeros(9)

    room = vlcbo.Scenario.paper()
    poses = POSES[:2]
    ask = {"rate": kind([3.0, 4.0]), "max_tilt_deg": kind([30.0, 30.0])}
    alone = vlcbo.compare(room, poses, {"later": vlcbo.design}, **ask, per_pose=True)
    schemes = {"careless": careless, "later": vlcbo.design}
    after = vlcbo.compare(room, poses, schemes, **ask, per_pose=True)
    assert after.drop("careless").equals(alone)
    assert [list(values) for values in ask.values()] == [[3, 4], [30, 30]]
    np.testing.assert_array_equal(poses.position_m, POSES.position_m[:2])
    np.testing.assert_array_equal(room.leds.positions_m, PAPER.leds.positions_m)


@pytest.mark.parametrize(
    ("led_count", "options", "message"),
    [
        (401, {"jitter_deg": 1}, "401 LEDs, and compare with jitter takes at most 400"),
        (9, {"tolerance": -1e-6}, "tolerance = "),
        (9, {"tolerance": 1}, "tolerance = "),
        (9, {"per_pose": "no"}, "per_pose = "),
    ],
)
def test_a_request_is_refused_before_any_scheme_runs(led_count, options, message):
    room = PAPER.replace(leds={"positions_m": np.linspace((1, 1, 3), (5, 5, 3), led_count)})
    schemes = {"slow": lambda *_, **__: pytest.fail("the scheme ran")}
    with pytest.raises(vlcbo.InputError, match=message):
        vlcbo.compare(room, POSE, schemes, **ASK, **options)
