"""The points of one run reuse a survey, but only where it is the same."""

import pytest
from support import PAPER

from vlcbo.claims import survey
from vlcbo.claims.setting import Setting
from vlcbo.notebook import Recorder
from vlcbo.runtime.reuse import FOLDER_VARIABLE


class OwnSetting(Setting):
    pass


@pytest.fixture
def computations(tmp_path, monkeypatch):
    """A list that gets an entry whenever a survey is computed, as in the kernels of one run."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    entries = []
    judged = survey.judged

    def counted(*arguments):
        entries.append(arguments)
        return judged(*arguments)

    monkeypatch.setattr(survey, "judged", counted)
    return entries


def share(scenario=PAPER, kind=Setting, max_tilt_deg=30, count=2, seed=0):
    poses = survey.Survey(Recorder(), scenario, kind(max_tilt_deg=max_tilt_deg), count, seed)
    claim = poses.over_poses("7-converges")
    return claim.share, claim.words.tolist()


def test_a_second_point_gets_the_same_shares_without_computing_them(computations):
    assert share() == share()
    assert len(computations) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": PAPER.replace(receiver={"fov_deg": 59})},
        {"max_tilt_deg": 29},
        {"count": 1},
        {"seed": 1},
    ],
)
def test_another_survey_is_computed(computations, change):
    share()
    share(**change)
    assert len(computations) == 2


def test_a_users_subclass_is_never_reused(computations):
    assert share(kind=OwnSetting) == share(kind=OwnSetting)
    assert len(computations) == 2


def test_a_folder_that_cannot_be_written_costs_only_time(computations, tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "gone"))
    assert share() == share()
    assert len(computations) == 2
