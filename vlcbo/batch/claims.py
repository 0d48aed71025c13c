"""Each claim once: its verdict and share nearest to the defaults, and where the grid disagrees."""

import re
import textwrap
from collections import defaultdict
from dataclasses import dataclass

from vlcbo import intervals
from vlcbo.batch.grid import Point
from vlcbo.batch.merge import Row, Tables, claims_of
from vlcbo.notebook import NOT_APPLICABLE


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
class Claim:
    """One claim of one notebook."""

    number: int
    point: Point
    row: Row
    checked: int  # points at which the claim applies
    elsewhere: dict[str, list[str]]  # another verdict, and the labels of its points

    @property
    def share(self) -> tuple[float, float, float] | None:
        return _share(self.row)

    @property
    def statement(self) -> str:
        """The claim in words. One of `open_values` is far from its figure, and so names it."""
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


def distinct_claims(tables: Tables) -> list[Claim]:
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
        base, shown = min(best, key=lambda entry: len(entry[0].changed))
        elsewhere = defaultdict(list)
        for point, row in applied:
            if row["verdict"] != shown["verdict"]:
                elsewhere[row["verdict"]].append(point.label)
        # Without the apostrophe that keeps a spreadsheet from taking text for a formula.
        shown = {name: re.sub(r"^'(?=[-+=@])", "", cell) for name, cell in shown.items()}
        found.append(Claim(number, base, shown, len(applied), dict(elsewhere)))
    return found


def claims_text(claims: list[Claim]) -> str:
    """The claims for the terminal."""
    lines = []
    for claim in claims:
        row = claim.row
        marks = " (calibrated)" * (row.get("basis") == "calibrated")
        marks += " (not counted)" * (not claim.counted)
        where = f"at {claim.point.label}: " if claim.point.changed else ""
        notes = [where + row["measured"]] + [
            f"{other} at {len(labels)} of {claim.checked} grid points"
            for other, labels in claim.elsewhere.items()
        ]
        if claim.share:
            notes.append("over random cases: {}% ({} to {}%)".format(*map(percent, claim.share)))
        head = f"{row['verdict']:<15}{row['id']:<16} "
        for text in (claim.statement + marks, "; ".join(filter(None, notes)), row.get("note", "")):
            lines += textwrap.wrap(text, 100, initial_indent=head, subsequent_indent=" " * 32)
            head = " " * 32
    return "\n".join(lines)
