"""Summarise each claim over the grid."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

from vlcbo import intervals
from vlcbo.batch.grid import Point, value_text
from vlcbo.batch.tables import Row, Tables, claims_of
from vlcbo.notebook import NOT_APPLICABLE

POSE_COUNT = "pose_count"  # it sizes a sample, so it is no part of a point's setting


def setting_of(point: Point) -> list[str]:
    """Each value by which a point's setting differs from the defaults, as in "rate = 3"."""
    changed = sorted(point.changed.items())
    return [f"{name} = {value_text(value)}" for name, value in changed if name != POSE_COUNT]


def label_of(point: Point) -> str:
    """The point's setting in one line; empty at the defaults."""
    return ", ".join(setting_of(point))


def distance(point: Point) -> tuple[int, int, list[str]]:
    """Sorts the points of a notebook, with the nearest to its defaults first."""
    return len(setting_of(point)), len(point.changed), sorted(point.changed)


def _share(row: Row) -> tuple[float, float, float] | None:
    """The share and its interval. A user's own table may lack them, or mean something else."""
    try:
        share, low, high = (float(row[name]) for name in ("share", "low", "high"))
    except (KeyError, ValueError):
        return None
    return (share, low, high) if 0 <= low <= high <= 1 and 0 <= share <= 1 else None


def percent(share: float) -> str:
    """In whole per cent, but never 0 or 100 for what is only near them."""
    digits = next((n for n in range(9) if 0 < round(100 * share, n) < 100), 0)
    return f"{100 * share:.{digits}f}"


@dataclass(frozen=True)
class GridClaim:
    """One claim of one notebook, at the point nearest to the defaults."""

    number: int
    point: Point
    row: Row
    checked: int  # points at which the claim applies
    elsewhere: dict[str, list[str]]  # another verdict, and the labels of its points
    verdicts: dict[str, str]  # at each point, by `label_of` it

    @property
    def share(self) -> tuple[float, float, float] | None:
        return _share(self.row)

    @property
    def statement(self) -> str:
        """The claim in words. A claim of `open_values` starts with its figure's number."""
        words = self.row["claim"]
        if (found := re.match(r"open-(\d+)([a-z]?)-", self.row["id"])) and "Fig." not in words:
            return f"Fig. {found[1]}{found[2] and f'({found[2]})'}. {words}"
        return words

    @property
    def counted(self) -> bool:
        """Whether it enters the totals. It does unless its row says otherwise."""
        if mark := self.row.get("counted"):
            return mark.lower() != "false"
        # A study's copy of `open_values` may not mark its rows, which repeat the paper's claims.
        return not (self.row["id"].startswith("open-") and "omitted values" in self.row["claim"])

    @property
    def standing(self) -> str:
        """Always, mostly, seldom or undecided; empty without a share."""
        return intervals.standing(*self.share) if self.share else ""


def distinct_claims(tables: Tables) -> list[GridClaim]:
    """One entry a claim, in the notebooks' order."""
    by_claim = defaultdict(list)
    for point, rows in claims_of(tables):
        for row in rows:
            if {"id", "claim", "verdict", "measured"} <= row.keys():
                by_claim[point.notebook.path, row["id"]].append((point, row))
    found = []
    for number, entries in enumerate(by_claim.values(), start=1):
        applied = [entry for entry in entries if entry[1]["verdict"] != NOT_APPLICABLE]
        best = [entry for entry in entries if _share(entry[1])] or applied or entries
        base, shown = min(best, key=lambda entry: distance(entry[0]))
        elsewhere = defaultdict(list)
        for point, row in applied:
            if row["verdict"] != shown["verdict"]:
                elsewhere[row["verdict"]].append(point.label)
        # Without the apostrophe that keeps a spreadsheet from taking text for a formula.
        shown = {name: re.sub(r"^'(?=[-+=@])", "", cell) for name, cell in shown.items()}
        verdicts = {label_of(point): row["verdict"] for point, row in applied}
        found.append(GridClaim(number, base, shown, len(applied), dict(elsewhere), verdicts))
    return found


def count_text(count: int, word: str) -> str:
    """A count of claims with their verdict or standing, as in "2 hold in part"."""
    if count != 1:
        word = word.replace("holds", "hold").replace("fails", "fail")
    return f"{count} {word}"


def listed(words: list[str]) -> str:
    """As in "a, b and c"."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last
