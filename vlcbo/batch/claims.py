"""Summarise each claim over the grid, and say whether the paper reproduces."""

import re
import textwrap
from collections import Counter, defaultdict
from dataclasses import dataclass

from vlcbo import intervals
from vlcbo.batch.grid import Point, Run
from vlcbo.batch.notebooks import read_notebook
from vlcbo.batch.tables import Row, Tables, claims_of
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.model.scenario import Scenario
from vlcbo.notebook import FAILS, HOLDS, NOT_APPLICABLE, UNDECIDED

STANDINGS = "always", "mostly", "seldom", UNDECIDED
LARGELY = 0.8  # the least share of the claims that must hold, with none that fails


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
        base, shown = min(best, key=lambda entry: len(entry[0].changed))
        elsewhere = defaultdict(list)
        for point, row in applied:
            if row["verdict"] != shown["verdict"]:
                elsewhere[row["verdict"]].append(point.label)
        # Without the apostrophe that keeps a spreadsheet from taking text for a formula.
        shown = {name: re.sub(r"^'(?=[-+=@])", "", cell) for name, cell in shown.items()}
        found.append(GridClaim(number, base, shown, len(applied), dict(elsewhere)))
    return found


def claims_text(claims: list[GridClaim]) -> str:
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


def _is_paper_default(point: Point) -> bool:
    """Whether it runs a section's notebook, or a copy, with the shipped title and defaults."""
    notebook = point.notebook
    if point.changed or not (path := NOTEBOOKS / notebook.path.name).is_file():
        return False
    ours = read_notebook(path)
    return ours.title == notebook.title and ours.defaults | notebook.defaults == (
        notebook.defaults | ours.defaults
    )


def count_text(count: int, word: str) -> str:
    """A count of claims with their verdict or standing, as in "2 hold in part"."""
    if count != 1:
        word = word.replace("holds", "hold").replace("fails", "fail")
    return f"{count} {word}"


def _listed(words: list[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


class Reproduction:
    """The part of a grid that tests the paper: its notebooks, at their defaults, in its room."""

    def __init__(self, runs: list[Run], finished: list[Point], claims: list[GridClaim]) -> None:
        sections = [point for run in runs for point in run.points if _is_paper_default(point)]
        folders = {p.folder for p in sections if p.scenario in (None, Scenario.paper())}
        self.stems = {folder.partition("/")[0] for folder in folders}  # the notebooks' names
        self.edited = any(point.folder not in folders for point in sections)  # has another room
        self.finished = sum(point.folder in folders for point in finished)
        counted = [claim for claim in claims if claim.point.folder in folders and claim.counted]
        self.claims = [claim for claim in counted if claim.row["verdict"] != NOT_APPLICABLE]

    @property
    def answer(self) -> str:
        """One sentence on whether the paper reproduces; empty if the grid does not ask."""
        if not self.stems:
            edited = "This run does not test the paper: its scenarios/paper.toml has been edited."
            return edited if self.edited else ""
        if not (total := len(self.claims)):
            return "This run cannot say whether the paper reproduces: no claim of it was tested."
        others = Counter(claim.row["verdict"] for claim in self.claims)
        held = others.pop(HOLDS, 0)
        if held == total:
            verdict = "reproduces"
        elif held >= LARGELY * total and FAILS not in others:
            verdict = "largely reproduces"
        else:
            verdict = "reproduces only in part" if 2 * held >= total else "does not reproduce"
        counts = [f"{held} of {total} claim{'s' * (total != 1)} hold{'s' * (held == 1)}"]
        counts += [
            f"{n} {'is' if n == 1 else 'are'} {word}" if word == UNDECIDED else count_text(n, word)
            for word, n in others.items()
        ]
        subject = "The paper"
        if self.finished < (sections := len(list(NOTEBOOKS.glob("[0-9]_*.ipynb")))):
            subject = (
                f"This run covers only {self.finished} of the paper's {sections} notebooks, "
                "and that part"
            )
        return f"{subject} {verdict}: {_listed(counts)}."

    @property
    def text(self) -> str:
        """The answers to both questions, for the terminal."""
        lines = [self.answer]
        if self.claims:
            lines.append(
                "These are its statements, not its plotted values, tested at a pose that we chose."
            )
        if found := Counter(claim.standing for claim in self.claims if claim.share):
            counts = [count_text(found[word], word) for word in STANDINGS if found[word]]
            lines.append(f"Over random poses (pitch 0 to 50 deg) they hold: {_listed(counts)}.")
        return "\n".join(lines)
