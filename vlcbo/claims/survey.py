"""Judge the claims on the held poses, and record each beside its single-pose verdict."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from vlcbo import checks
from vlcbo.claims import sentences
from vlcbo.claims.comparisons import Claim, Comparisons
from vlcbo.claims.curves import Group, Judge, home_of
from vlcbo.claims.paper import Claims, Setting
from vlcbo.experiments import is_paper_room, population
from vlcbo.intervals import Share
from vlcbo.model.scenario import Scenario
from vlcbo.notebook import Recorder

WIDEST = 0.1  # of an interval; 402 cases always reach it
MAX_COUNT = 100_000
MAX_LEDS = 100  # a survey's time grows with the LEDs, and it runs unless it is turned off
RESERVE = 8  # times the count, at most, for claims that apply to few cases
_BATCH = 1000


def _joined(first: Claim, second: Claim) -> Claim:
    pairs = zip(first.comparisons, second.comparisons, strict=True)
    value = None if first.value is None else np.concatenate([first.value, second.value])
    return dataclasses.replace(
        first, comparisons=Comparisons(*map(np.concatenate, pairs)), value=value
    )


def _take(groups: Iterator[Group], count: int) -> Iterator[Group]:
    while count > 0 and (group := next(groups, None)):
        count -= len(group.poses)
        yield group


def judged(judge: Judge, groups: Iterable[Group], setting: Setting, count: int) -> Claims:
    """One figure's claims on the first `count` cases of `groups`.

    More follow while a claim has applied to fewer than `count` and its interval is too wide.
    """
    source = iter(groups)
    found: Claims = {}
    wanted = count
    while batch := list(_take(source, min(wanted, _BATCH))):
        new = judge(batch, setting)
        found = {name: _joined(found[name], c) for name, c in new.items()} if found else new
        wanted -= sum(len(group.poses) for group in batch)
        if wanted <= 0:
            shares = [claim.share for claim in found.values()]
            short = [count - s.cases for s in shares if s.cases and s.high - s.low > WIDEST]
            wanted = max(short, default=0)
    return found


def cases_for(name: str, count: int) -> int:
    """Figs. 7, 8(a) and 10 get more cases, because theirs are cheap."""
    return count * (4 if name.partition("-")[0] in ("7", "8a", "10") else 1)


def _pose_groups(scenario: Scenario, count: int, seed: int) -> Iterator[Group]:
    """The population with its reserve, a few poses at a time."""
    poses = population(scenario, RESERVE * count, seed)
    return (Group(scenario, poses[k : k + 30]) for k in range(0, len(poses), 30))


class Survey:
    """Records a section's claims, each with its share of `pose_count` poses; 0 skips those."""

    def __init__(
        self, record: Recorder, scenario: Scenario, setting: Setting, pose_count: int, seed: int
    ) -> None:
        self._record, self._scenario, self._setting = record, scenario, setting
        self._count = checks.integer("pose_count", pose_count, 0, MAX_COUNT)
        self._seed = checks.integer("seed", seed, 0)
        self._found: dict[tuple[Judge, str], Claims] = {}
        if self._count and len(scenario.leds) > MAX_LEDS:
            print(f"With over {MAX_LEDS} LEDs the claims are judged at this pose alone.")
            self._count = 0

    def over_poses(self, name: str) -> Claim | None:
        """The claim `name` over the population, or None if that is skipped."""
        return self._judged(name, self._setting) if self._count else None

    def _judged(self, name: str, setting: Setting) -> Claim:
        key = home_of(name)[2], setting.gain_bounds
        if key not in self._found:
            count = cases_for(name, self._count)
            groups = _pose_groups(self._scenario, count, self._seed)
            self._found[key] = judged(key[0], groups, setting, count)
        return self._found[key][name]

    def claim(self, claim: Claim | Claims, measured: str = "", finding: str = "") -> None:
        """Record a figure's claims, or one of them, as judged at the notebook's pose.

        Each gets its share of the population, its figure, and words for what was measured.
        """
        for each in claim.values() if isinstance(claim, dict) else [claim]:
            name = each.name
            applies = not each.paper_room or is_paper_room(self._scenario)
            many = self.over_poses(name) if applies else None
            judged_many = many if many and many.share.cases else None
            self._record.claim(
                name,
                each.statement,
                each.agrees,
                measured or sentences.measured(each),
                applies=applies,
                calibrated=each.calibrated,
                share=many.share if many else None,
                figure=home_of(name)[1],
                finding=finding or sentences.finding(judged_many, self._setting, self.over_poses),
                counted=name not in sentences.NOT_COUNTED,
                note=sentences.note(name, judged_many, self._other_reading(name)),
            )

    def _other_reading(self, name: str) -> tuple[str, Share] | None:
        """For a claim about Fig. 11: the other reading of (34), and the share that it gives."""
        if not (self._count and name.startswith("11")) or name in sentences.NOT_COUNTED:
            return None
        reading = "true" if self._setting.gain_bounds == "printed" else "printed"
        setting = dataclasses.replace(self._setting, gain_bounds=reading)
        return reading, self._judged(name, setting).share
