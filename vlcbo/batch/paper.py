"""Which points of a grid stand for the paper, and what they say of it."""

from collections import Counter
from dataclasses import dataclass

from vlcbo.batch.claims import Claim
from vlcbo.batch.grid import Point, Run
from vlcbo.batch.notebooks import read_notebook
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.model.scenario import Scenario
from vlcbo.notebook import FAILS, HOLDS, NOT_APPLICABLE, UNDECIDED

STANDINGS = "always", "mostly", "seldom", UNDECIDED
LARGELY = 0.8  # the least share of the claims that must hold, with none that fails


def _is_a_section(point: Point) -> bool:
    """Whether it runs a section's notebook, or a copy, with the shipped title and defaults."""
    notebook = point.notebook
    if point.changed or not (path := NOTEBOOKS / notebook.path.name).is_file():
        return False
    ours = read_notebook(path)
    return ours.title == notebook.title and ours.defaults | notebook.defaults == (
        notebook.defaults | ours.defaults
    )


def so_many(count: int, word: str) -> str:
    """A count of claims with their verdict or standing, as in "2 hold in part"."""
    if count != 1:
        word = word.replace("holds", "hold").replace("fails", "fail")
    return f"{count} {word}"


def _listed(words: list[str]) -> str:
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


@dataclass(frozen=True)
class Reproduction:
    """The part of a grid that stands for the paper."""

    stems: set[str]  # the section notebooks that it runs at the paper's setting
    edited: bool  # whether one is left out because its scenario "paper" has other values
    finished: int  # of `stems`, at that setting
    claims: list[Claim]  # those that are counted, and were judged at that setting

    @property
    def answer(self) -> str:
        """One sentence on whether the paper reproduces; empty if the grid does not ask."""
        if not self.stems:
            return (
                "This run does not test the paper: its scenarios/paper.toml has been edited."
                if self.edited
                else ""
            )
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
            f"{n} {'is' if n == 1 else 'are'} {word}" if word == UNDECIDED else so_many(n, word)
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
            counts = [so_many(found[word], word) for word in STANDINGS if found[word]]
            lines.append(f"Over random poses (pitch 0 to 50 deg) they hold: {_listed(counts)}.")
        return "\n".join(lines)


def reproduction(runs: list[Run], finished: list[Point], claims: list[Claim]) -> Reproduction:
    """At other values than its defaults, or in another room, a section is the user's study."""
    sections = [point for run in runs for point in run.points if _is_a_section(point)]
    folders = {point.folder for point in sections if point.scenario in (None, Scenario.paper())}
    return Reproduction(
        {folder.partition("/")[0] for folder in folders},
        any(point.folder not in folders for point in sections),
        sum(point.folder in folders for point in finished),
        [
            claim
            for claim in claims
            if claim.point.folder in folders
            and claim.counted
            and claim.row["verdict"] != NOT_APPLICABLE
        ],
    )
