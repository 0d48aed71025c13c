import numpy as np
import pandas as pd
import papermill
import pytest

import vlcbo
from vlcbo.claims import paper
from vlcbo.claims.comparisons import Claim, lower, true
from vlcbo.claims.curves import Group, home_of, one_led, rates_in_box, sight
from vlcbo.claims.omitted import Study
from vlcbo.claims.survey import Survey, judged
from vlcbo.experiments import population
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.notebook import Recorder
from vlcbo.plots.maps import floor_grid

ROOM, AT = vlcbo.Scenario.paper(), paper.Setting()
OTHER = {"signal": {"amplitude": 3, "variance": 1}, "body": {"reach_m": 0.45}}
inf = np.inf


def test_a_case_holds_if_nothing_is_reversed_and_something_is_strict():
    first = np.array([[1, 1], [1, 2], [2, 2], [1, 3], [1, 1], [inf, inf], [3, inf]])
    second = np.array([[2, 2], [2, 2 + 1e-9], [2, 2], [1, 2], [2, inf], [inf, inf], [2, inf]])
    claim = Claim("c", "statement", lower(first, second))
    words = ["holds", "holds", "ties", "fails", "unservable", "unservable", "fails"]
    assert claim.words.tolist() == words
    assert (claim.share.share, *claim.share[3:]) == (0.4, 5, 2, 2)


@pytest.mark.parametrize(
    ("power", "verdict"),
    [([4, 3, 2, 2], "holds"), ([4, 3, 2, 3], "holds in part"), ([2, 2, 2, 2], "fails")],
)
def test_the_verdict_at_one_pose_follows_the_same_rule(power, verdict, tmp_path):
    power = np.array(power, float)
    Survey(Recorder(tmp_path), ROOM, AT, 0, 0).claim(paper.figure_7(power, power[:, None]))
    rows = pd.read_csv(tmp_path / "claims.csv", index_col="id")
    assert rows.verdict["7-tilt"] == verdict
    assert rows.counted.to_dict() == {"7-converges": True, "7-stops": False, "7-tilt": True}


def test_a_place_is_judged_at_the_heading_and_height_of_its_figure():
    elsewhere = [Group(ROOM, vlcbo.Pose([(1, 1, 0.8)], yaw_deg=135, pitch_deg=30))]
    for name in ("6-blocked", "6-nlos", "9a-jumps"):
        assert home_of(name)[2](elsewhere, AT)[name].words == ["holds"]
    own_height = paper.Setting(figure_height_m=None)
    assert home_of("9a")[2](elsewhere, own_height)["9a-jumps"].words == ["fails"]


def by_design(room, pose):
    """The claims from the public `design`, one pose at a time, as the notebooks have them."""

    def solve(rate=AT.rate, tilt=30, jitter=0, pose=pose):
        request = {"rate": rate, "max_tilt_deg": tilt, "jitter_deg": jitter}
        return vlcbo.design(room, pose, **request, method="paper", solver="direct")

    seven, eight = solve(tilt=AT.tilts), solve(AT.three_rates[:, None], AT.tilt_axis)
    walk = paper.diagonal_walk(room, pose)
    nine = solve(1, AT.tilts[:, None], pose=walk)
    swing = nine.beam * room.drive_limit * np.sqrt(room.signal.variance / nine.power[..., None])
    reached = vlcbo.achievable_rate(room, walk, nine.normal, swing)
    ten = solve(tilt=[30, 0, 30, 0], jitter=[[0.5], [0.5], [0], [0]])
    rates = [solve(AT.rate_axis, tilt, jitter).power for tilt in (30, 0) for jitter in (0.5, 0)]
    boxes = (AT.bound_axis[:, None], AT.yaw_bounds, 0 * AT.yaw_bounds)
    return (
        paper.figure_7(seven.power, seven.history)
        | paper.figure_8a(eight.power, eight.history)
        | paper.figure_8b(solve(AT.rate_axis, AT.tilts[:, None]).power)
        | paper.figure_9(walk.position_m[:, 0], reached, nine.power)
        | paper.figure_10(*rates_in_box(room, pose, ten, 0.5), AT.rate)
        | paper.figure_11a(np.array(rates))
        | paper.figure_11b(*(solve(tilt=[[30], [0]], jitter=box).power for box in boxes))
        | paper.figure_11c(np.array([solve(tilt=AT.tilt_axis, jitter=j).power for j in (0.5, 0)]))
    )


def test_a_batch_of_mixed_scenarios_compares_as_each_pose_does_alone():
    poses = population(ROOM, 8, seed=5)
    groups = [Group(ROOM, poses[:4]), Group(ROOM, poses[4:], OTHER)]
    alone = [by_design(group.scenario, pose) for group in groups for pose in group.poses]
    for name in alone[0]:
        batch = home_of(name)[2](groups, paper.Setting(figure_height_m=None))[name]
        expected = [claims[name].comparisons.results for claims in alone]
        np.testing.assert_array_equal(batch.comparisons.results, expected, name)


def test_there_is_a_line_of_sight_where_a_vanishing_rate_is_served():
    lone = one_led(ROOM)
    places = vlcbo.Pose(floor_grid(ROOM, 1.0, 900), 20, 40, 5)
    for seen, tilt in zip(sight(lone, places, 25), (0, 25), strict=False):
        assert (seen == vlcbo.design(lone, places, rate=1e-9, max_tilt_deg=tilt).feasible).all()
        assert 0 < seen.mean() < 1


def test_the_rates_in_the_box_match_the_audits():
    pose = vlcbo.Pose((2.8, 2.4, 1.2), -45, 30)
    found = vlcbo.design(ROOM, pose, rate=[5, 40], max_tilt_deg=30, jitter_deg=3)
    least, mean = rates_in_box(ROOM, pose, found, 3)
    served = (ROOM, pose, found.normal[0], found.beam[0])
    assert least[0] == pytest.approx(vlcbo.worst_case_rate(*served, jitter_deg=3))
    drawn = vlcbo.outage(*served, rate=5, jitter_deg=3, draws=100_000).rates
    assert mean[0] == pytest.approx(drawn.mean(), abs=4 * drawn.std() / 100_000**0.5)
    assert np.isnan([least[1], mean[1]]).all()


def test_more_cases_are_drawn_for_a_claim_that_applies_to_few():
    def judge(groups, _):
        yaw = np.concatenate([group.poses.yaw_deg for group in groups])[:, None]
        return {"c": Claim("c", "statement", true(yaw > 0, served=abs(yaw) < 45))}

    poses = population(ROOM, 4000)
    share = judged(judge, (Group(ROOM, poses[k : k + 10]) for k in range(0, 4000, 10)), AT, 420)
    assert share["c"].share.high - share["c"].share.low <= 0.1
    assert share["c"].share.unservable > 1000


def test_a_bad_count_is_refused_and_zero_skips():
    with pytest.raises(vlcbo.InputError, match="pose_count"):
        Survey(Recorder(), ROOM, AT, -1, 0)
    assert Survey(Recorder(), ROOM, AT, 0, 0).over_poses("7-tilt") is None


@pytest.fixture(scope="module")
def study():
    return Study(ROOM, AT, 100, seed=0)


def test_the_pitch_moves_a_claim_and_the_amplitude_moves_nothing(study):
    values = pd.DataFrame({"pitch": study.cases.pitch_deg, "A": study.cases.amplitude})
    moves = study.by_thirds(values).query("moves")
    assert set(moves.value) == {"pitch"}
    alone = study.one_at_a_time(vlcbo.Pose((2.8, 2.4, 1.2), -45, 30))
    changed = (alone != alone.iloc[0]).groupby("value").any()
    assert not changed.loc["amplitude"].any()
    assert changed.loc["reach_m", "9b-jumps"]


@pytest.mark.parametrize("name", ["7-tilt", "10-robust"])
def test_a_counter_example_reproduces_in_its_notebook(study, name, tmp_path):
    example = study.counter_example(name)
    parameters = example["parameters"] | {"pose_count": 0, "output_dir": str(tmp_path)}
    notebook = NOTEBOOKS / f"{example['notebook']}.ipynb"
    papermill.execute_notebook(notebook, None, parameters, progress_bar=False)
    verdict = pd.read_csv(tmp_path / "claims.csv", index_col="id").verdict[name]
    assert verdict in ("holds in part", "fails")
