"""The claims over the values that the paper omits: what moves each, and a case against it."""

import dataclasses
import itertools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from vlcbo import checks
from vlcbo.claims.comparisons import REVERSED, TIE
from vlcbo.claims.curves import FIGURES, Group, home_of
from vlcbo.claims.paper import Claims
from vlcbo.claims.setting import FIGURE_YAW_DEG, Setting
from vlcbo.claims.survey import MAX_COUNT, MAX_LEDS, RESERVE, cases_for, judged
from vlcbo.experiments import is_paper_room, population
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.request import check_size

# Least, greatest and step; docs/model.md gives the reasons. Steps keep a counter-example short.
RANGES = {
    "amplitude": (1, 4, 0.5),
    "variance_ratio": (0.1, 0.55, 0.05),
    "spacing_factor": (0.75, 1.25, 0.025),
    "reach_m": (0.2, 0.5, 0.01),
    "stature_factor": (0.85, 1.1, 0.01),
    "girth_factor": (0.85, 1.5, 0.05),
}
_JUDGES = {judge: panel for panel, (*_, judge) in FIGURES.items()}
_ANGLES = ["yaw_deg", "pitch_deg", "roll_deg"]


def _drawn(scenario: Scenario, count: int, seed: int) -> pd.DataFrame:
    poses = population(scenario, count, seed)
    cases = pd.DataFrame(poses.position_m.round(2), columns=["x_m", "y_m", "z_m"])
    for name in _ANGLES:
        cases[name] = getattr(poses, name).round(1)
    for k, (name, (least, greatest, step)) in enumerate(RANGES.items(), 1):
        levels = np.arange(least, greatest + step / 2, step).round(6)
        cases[name] = np.random.default_rng([seed, k]).choice(levels, count)
    return cases


def _changes(scenario: Scenario, case: Any) -> dict[str, Any]:
    size, leds = scenario.room.size_m[:2], scenario.leds.positions_m.copy()
    leds[:, :2] = (size / 2 + case.spacing_factor * (leds[:, :2] - size / 2)).round(6).clip(0, size)
    cylinders = scenario.body.cylinders_m * (case.girth_factor, case.stature_factor)
    variance = round(case.variance_ratio * case.amplitude**2, 6)
    return {
        "signal": {"amplitude": case.amplitude, "variance": variance},
        "leds": {"positions_m": leds.tolist()},
        "body": {"reach_m": case.reach_m, "cylinders_m": cylinders.round(6).tolist()},
    }


class Study:
    """Every claim on cases that each draw a pose and all the omitted values.

    `claims` has them by name. One that was judged on n cases saw the first n rows of `cases`.
    """

    def __init__(self, scenario: Scenario, setting: Setting, case_count: int, seed: int) -> None:
        checks.integer("case_count", case_count, 1, MAX_COUNT)
        check_size(scenario, MAX_LEDS, "the study", "a section's notebook")
        # The device's height is one of the omitted values, so it varies in every claim.
        setting = dataclasses.replace(setting, figure_height_m=None)
        self._scenario, self._setting = scenario, setting
        self.cases = _drawn(scenario, RESERVE * cases_for("7", case_count), seed)
        self._rows, self._groups = self.cases.itertuples(), list[Group]()
        found: Claims = {}
        for judge, panel in _JUDGES.items():
            found |= judged(judge, self._each_group(), setting, cases_for(panel, case_count))
        here = is_paper_room(scenario)
        self.claims = {name: claim for name, claim in found.items() if here or not claim.paper_room}

    def _each_group(self) -> Iterator[Group]:
        """The cases from the first on. Each is built when it is first needed."""
        yield from self._groups
        for case in self._rows:
            pose = Pose([case[1:4]], *case[4:7])
            self._groups.append(Group(self._scenario, pose, _changes(self._scenario, case)))
            yield self._groups[-1]

    def by_thirds(self, values: pd.DataFrame) -> pd.DataFrame:
        """Each claim's share in the low, middle and high third of each column of `values`.

        `values` has a row a case. A column `moves` a claim if Pearson's test tells its thirds
        apart, with a chance of 5% for any false alarm in the whole table (Bonferroni).
        """
        thirds = (3 * values.rank(pct=True) - 1e-9).astype(int)
        rows = []
        for (name, claim), column in itertools.product(self.claims.items(), values):
            held = 1 - claim.missed
            third = thirds[column].to_numpy()[: len(held)][np.isfinite(held)]
            held = held[np.isfinite(held)]
            sizes = np.bincount(third, minlength=3)
            with np.errstate(invalid="ignore"):
                shares, whole = np.bincount(third, held, 3) / sizes, held.sum() / sizes.sum()
                statistic = np.nansum(sizes * (shares - whole) ** 2) / (whole * (1 - whole))
            rows.append((name, column, *shares, chdtrc(2, np.nan_to_num(statistic))))
        names = ["claim", "value", "low_third", "middle_third", "high_third", "p_value"]
        table = pd.DataFrame(rows, columns=names)
        return table.assign(moves=table.p_value < 0.05 / len(table))

    def one_at_a_time(self, pose: Pose) -> pd.DataFrame:
        """Each claim's outcome at `pose`: first as it is, then with one value moved at a time."""
        scenario, (x, y, z) = self._scenario, pose.position_m
        signal, heights = scenario.signal, self.cases.z_m
        own = dict.fromkeys(RANGES, 1.0) | {"z_m": z, "reach_m": scenario.body.reach_m}
        own |= {
            "amplitude": signal.amplitude,
            "variance_ratio": signal.variance / signal.amplitude**2,
        }
        ends = {name: RANGES[name][:2] for name in RANGES} | {"z_m": (heights.min(), heights.max())}
        moves = [("none", np.nan)] + [
            (n, v) for n, (a, b) in ends.items() for v in np.linspace(a, b, 4)
        ]
        groups = []
        for name, level in moves:
            case = SimpleNamespace(**own | {name: level})
            there = Pose([(x, y, case.z_m)], *(getattr(pose, angle) for angle in _ANGLES))
            groups.append(Group(scenario, there, _changes(scenario, case)))
        found = {n: c.words for judge in _JUDGES for n, c in judge(groups, self._setting).items()}
        index = pd.MultiIndex.from_tuples(moves, names=["value", "level"])
        return pd.DataFrame(found, index)[list(self.claims)]

    def counter_example(self, name: str) -> dict[str, Any] | None:
        """A case against the claim, as its `notebook`, its `kind` and the `parameters` to set.

        A reversal comes before a tie, and a case that needs no change of scenario before others.
        """
        claim, (notebook, _, judge) = self.claims[name], home_of(name)
        for kind, word in ((REVERSED, "fails"), (TIE, "ties")):
            rows = np.flatnonzero(claim.outcomes == kind)
            worst = [self._groups[k] for k in rows[np.argsort(-claim.against[rows], kind="stable")]]
            if not worst:
                continue
            plain = [Group(self._scenario, group.poses) for group in worst[: cases_for(name, 8)]]
            again = judge(plain, self._setting)[name].outcomes == kind
            # With other LEDs the notebook would call a claim about places not applicable.
            found = [*itertools.compress(plain, again), *([] if claim.paper_room else worst)]
            if found:
                pose = found[0].poses[0]
                parameters: dict[str, Any] = {"position_m": pose.position_m.tolist()}
                parameters |= {angle: float(getattr(pose, angle)) for angle in _ANGLES}
                parameters |= {"yaw_deg": FIGURE_YAW_DEG} if claim.paper_room else {}
                parameters |= {"changes": found[0].changes} if found[0].changes else {}
                return {"notebook": notebook, "kind": word, "parameters": parameters}
        return None
