import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import PAPER

import vlcbo
from vlcbo import tracking
from vlcbo.beyond.motion.scoring import CountedWalk, Score
from vlcbo.claims.estimates import judge
from vlcbo.notebook import Recorder
from vlcbo.plots import walking

LINK = {"rate": 3, "max_tilt_deg": 30, "period_s": 0.2, "delay_s": 0.02}
WALK = vlcbo.random_walk(PAPER, 80, step_s=0.05, seed=2, model="smooth")
FIXED = {"fixed": {"max_tilt_deg": 0}}


def counted(*spans_s, warm_up_s=2, refreshes=20, **changes):
    """The walk as if only these spans were recorded, by a clock that does not start at 0."""
    kept = np.zeros(len(WALK.times_s), dtype=bool)
    for first_s, last_s in spans_s:
        kept |= (WALK.times_s > first_s - 0.01) & (WALK.times_s < last_s + 0.01)
    settings = LINK | {"warm_up_s": warm_up_s, "refreshes": refreshes} | changes
    return CountedWalk("ours", PAPER, 64 + WALK.times_s[kept], WALK.pose[kept], **settings)


def steady_score(powers, outages):
    """A score whose ten blocks are all alike."""
    return Score(np.tile(powers, (10, 1)).T, np.tile(outages, (10, 1)).T, trials=500)


def test_each_outing_loses_its_warm_up_unless_it_is_too_short(capsys):
    walk = counted((0, 1), (3, 8), (20, 23), (40, 50))
    np.testing.assert_allclose(walk.spans_s, [[3, 8], [20, 23], [42, 50]])
    assert walk.motion(0.05)["counted_s"] == pytest.approx(16)
    notices = capsys.readouterr().out
    assert "no warm-up" in notices
    assert "under 5 blocks" in notices


def test_a_long_fine_walk_gets_no_notice_and_a_coarse_one_does(capsys):
    motion = counted((0, 80)).motion(0.5)
    assert motion["blocks"] == 7
    assert motion["mean speed (m/s)"] == pytest.approx(0.4, rel=0.25)
    assert not capsys.readouterr().out
    counted((0, 80), period_s=0.06)
    assert "a pose only every 0.05 s" in capsys.readouterr().out


def test_a_walk_must_hold_one_period():
    with pytest.raises(vlcbo.InputError, match=r"lasts 0\.15 s without a gap"):
        counted((0, 0.15), (5, 5.1))


def test_held_designs_score_as_held_design_measures_them():
    walk = counted((0, 80))
    score = walk.score_held(FIXED, [0.1, 0.5], np.array([0, 3]))["fixed", 0.5]

    made_s = tracking.spread_over(walk.spans_s, 20, 0.52)[:, None]
    then = tracking.pose_at(WALK.times_s, WALK.pose, made_s)
    now = tracking.pose_at(WALK.times_s, WALK.pose, made_s + np.linspace(0.045, 0.495, 10))
    found = vlcbo.design(PAPER, then, rate=3, max_tilt_deg=0)
    _, cause = tracking.held_design(PAPER, then, now, found.normal, found.beam, 3)
    np.testing.assert_array_equal(score.missed[0], cause.ravel() > 0)

    bare, stronger = score.table().to_dict("records")
    assert bare["outage_percent"] == pytest.approx(sum(bare[c] for c in tracking.CAUSES[1:]))
    assert stronger["outage_percent"] < bare["outage_percent"]
    assert stronger["mean_power"] == pytest.approx(10**0.3 * bare["mean_power"])


def test_without_a_robust_design_the_steady_one_is_sent():
    paper = {"max_tilt_deg": 30, "method": "paper", "solver": "direct"}
    schemes = {"steady": paper, "robust": paper | {"jitter_deg": 80, "gain_bounds": "true"}}
    scores = counted((0, 10), refreshes=3).score_held(schemes, [0.2], np.zeros(1))
    assert scores["robust", 0.2].power == scores["steady", 0.2].power > 0


def test_follow_starts_afresh_on_each_outing_until_its_designs_run_out(capsys):
    walk = counted((0, 4), (20, 24), (40, 44))
    rates = walk.score_follow(0.2, 0.01, max_designs=30).rates
    assert "ends follow's run early" in capsys.readouterr().out
    assert rates.index[[0, -1]].tolist() == pytest.approx([2, 24])

    second = slice(400, 481)
    track = WALK.pose[second]
    held = vlcbo.follow(PAPER, walk.times_s[81:162], track, **LINK).at(walk.times_s[81:162])
    expected = vlcbo.achievable_rate(PAPER, track, held.normal, held.beam)
    np.testing.assert_allclose(rates[rates.index > 10], expected[40:])


def test_the_rate_over_time_takes_the_first_span_that_is_long_enough():
    walk = counted((0, 1), (2, 5), (6, 12), warm_up_s=0)
    trace = walk.rate_over_time(FIXED, pd.Series(walk.times_s, walk.times_s), seconds=2)
    assert trace.index[[0, -1]].tolist() == pytest.approx([0.05, 2])
    np.testing.assert_allclose(trace["follow"], trace.index + 2)
    assert trace["fixed"].median() == pytest.approx(3, abs=0.1)


def test_samples_of_the_opening_are_scored_in_blocks():
    walk = counted((0, 80))
    times_s, _, counts = walk.opening(60)
    assert times_s[[0, -1]].tolist() == pytest.approx([0, 62])
    assert times_s[counts][0] == pytest.approx(2)
    score = walk.score_samples(["a"], [times_s[counts]], [times_s[counts] < 12])
    np.testing.assert_allclose(score.power, [[7, 17, 27, 37, 47, 57]], atol=0.1)
    np.testing.assert_allclose(score.outage, [[1, 0, 0, 0, 0, 0]], atol=0.01)


def test_the_least_power_is_that_of_the_first_setting_that_is_enough():
    score = steady_score([1, 2, 4], [0.3, 0.008, 0.001])
    row = score.least_power(0.01)
    assert [row[key] for key in ("mean_power", "power_low", "power_high")] == pytest.approx([2] * 3)
    assert score.least_power(0.0001) == {"power_low": np.inf, "power_high": np.inf}


def test_a_rival_may_miss_as_much_as_we_do():
    rivals = [steady_score([1, 8], [0.04, 0]), steady_score([2, 4], [0.02, 0.005])]
    assert steady_score([1], [0]).power_over_best(rivals, 0.01) == pytest.approx([1 / 4] * 3)
    assert steady_score([1], [0.03]).power_over_best(rivals, 0.01) == pytest.approx([1 / 2] * 3)
    assert steady_score([1], [0]).power_over(rivals[0], setting=1) == pytest.approx([1 / 8] * 3)


@pytest.mark.parametrize(
    ("estimate", "above", "verdict", "words"),
    [
        ((0.5, -0.1, 0.9), False, "HOLDS", "0.5 (0 to 0.9) here"),
        ((0.5, 0.4, 0.9), True, "FAILS", "0.5 (0.4 to 0.9) here"),
        ((0.5, -np.inf, np.inf), False, "UNDECIDED", "0.5 (no interval) here"),
        ((np.nan, -np.inf, np.inf), True, "UNDECIDED", "unknown"),
    ],
)
def test_a_claim_is_judged_by_its_interval(capsys, estimate, above, verdict, words):
    judge(Recorder(), "claim", "It is so.", {"here": estimate}, threshold=1, above=above)
    printed = capsys.readouterr().out
    assert printed.startswith(verdict)
    assert words in printed


def test_a_bar_of_causes_is_labelled_with_its_total():
    axes = Figure().subplots()
    walking.draw_causes(axes, pd.DataFrame([[1, 2, 3], [0, 0, 0.5]], ["a", "b"], list("xyz")), 6)
    assert [text.get_text() for text in axes.texts] == ["0.5", "6"]


def test_the_map_of_misses_draws_no_path_across_a_gap():
    axes = Figure().subplots()
    walking.draw_misses(axes, counted((0, 1), (3, 5), warm_up_s=0), np.ones((4, 3)))
    drawn = [(line.get_label(), len(line.get_xdata())) for line in axes.lines]
    assert drawn == [("path", 21), ("path", 41), ("rate missed", 4), ("LED", 9)]


def test_a_far_controller_is_listed_and_a_beaten_run_is_not_joined():
    runs = pd.DataFrame(
        {
            "mean_power": [1, 2, 3, 9, 0.1],
            "outage_percent": [2, 3, 1, 1, 1],
            "outage_low": 0,
            "outage_high": 5,
            "chosen": [False, False, True, True, True],
        },
        index=["near", "near", "near", "far", "limit"],
    )
    marked = {"color": "red", "marker": "o"}
    axes = Figure().subplots()
    walking.draw_controllers(axes, runs, {"near": marked, "far": marked, "limit": {}})
    assert list(axes.lines[0].get_xdata()) == [1, 3]
    assert 3 < axes.get_xlim()[1] < 9
    assert axes.texts[0].get_text() == "Off the scale\nfar: 9 A²"
