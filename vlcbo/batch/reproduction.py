"""Find the part of a grid that tests the paper, and say whether the paper reproduces."""

from __future__ import annotations

from collections import Counter

from vlcbo.batch.claims import POSE_COUNT, GridClaim, count_text, distance, listed, setting_of
from vlcbo.batch.grid import Point, Run, distinct_points
from vlcbo.batch.notebooks import Notebook, read_notebook
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.model.scenario import Scenario
from vlcbo.notebook import FAILS, HOLDS, NOT_APPLICABLE, UNDECIDED

LARGELY = 0.8  # the least share of the claims that must hold, with none that fails
_EDITED_ROOM = "an edited scenarios/paper.toml"


def _departures(point: Point, shipped: Notebook) -> list[str]:
    """How a section's point differs from the paper's setting, in words."""
    found = setting_of(point)
    defaults = point.notebook.defaults
    shared = (defaults.keys() & shipped.defaults.keys()) - {POSE_COUNT}
    if any(defaults[name] != shipped.defaults[name] for name in shared):
        found.append("a notebook's edited defaults")
    if not found and point.scenario not in (None, Scenario.paper()):
        found.append(_EDITED_ROOM)
    return found


def _nearest_points(runs: list[Run], shipped: dict[str, Notebook]) -> list[Point]:
    """For each section's notebook or copy of one, the point nearest to its defaults."""
    titles = {run.notebook.path.name: run.notebook.title for run in runs}
    nearest: dict[str, Point] = {}
    for point in sorted(distinct_points(runs), key=distance):
        name = point.notebook.path.name
        if name in shipped and titles[name] == shipped[name].title:
            nearest.setdefault(name, point)
    return list(nearest.values())


class Reproduction:
    """The part of a grid that is reported as the paper.

    A section's notebook belongs to it at the paper's setting. At another setting it does so only
    if the grid asks for the paper: it has all the sections, or turns the random poses off.
    """

    def __init__(self, runs: list[Run], finished: list[Point], claims: list[GridClaim]) -> None:
        shipped = {path.name: read_notebook(path) for path in NOTEBOOKS.glob("[0-9]_*.ipynb")}
        nearest = _nearest_points(runs, shipped)
        departures = {p.folder: _departures(p, shipped[p.notebook.path.name]) for p in nearest}
        is_whole = len(nearest) == len(shipped)
        points = [p for p in nearest if is_whole or _skips_poses(p) or not departures[p.folder]]

        self.folders = {point.folder for point in points}
        self.stems = {point.notebook.path.stem for point in points}
        self.departures = list(dict.fromkeys(d for p in points for d in departures[p.folder]))
        self.skips_poses = any(map(_skips_poses, points))
        self.full_pose_count = max(each.defaults.get(POSE_COUNT, 0) for each in shipped.values())
        self.claims = [
            claim
            for claim in claims
            if claim.point.folder in self.folders
            and claim.counted
            and claim.row["verdict"] != NOT_APPLICABLE
        ]
        self._has_edited_room = [_EDITED_ROOM] in departures.values()
        self._section_count = len(shipped)
        self._finished_count = sum(point.folder in self.folders for point in finished)

    @property
    def setting(self) -> str:
        """How this run differs from the paper's setting; empty if it does not."""
        return listed(self.departures) if self.departures else ""

    @property
    def answer(self) -> str:
        """One sentence on whether the paper reproduces; empty if the grid does not ask."""
        if not self.stems:
            edited = "This run does not test the paper: its scenarios/paper.toml has been edited."
            return edited if self._has_edited_room else ""
        if not self.claims:
            return "This run cannot say whether the paper reproduces: no claim of it was tested."
        verdicts = Counter(claim.row["verdict"] for claim in self.claims)
        part = ""
        if self._finished_count < self._section_count:
            covered = f"{self._finished_count} of the paper's {self._section_count} notebooks"
            part = f"This run covers only {covered}"
        if self.setting:
            sentence = f"With {self.setting}, {_counts(verdicts)}."
            return f"{part}. {sentence}" if part else sentence
        subject = f"{part}, and that part" if part else "The paper"
        return f"{subject} {_judgement(verdicts)}: {_counts(verdicts)}."


def _skips_poses(point: Point) -> bool:
    return point.parameters.get(POSE_COUNT) == 0


def _judgement(verdicts: Counter[str]) -> str:
    share = verdicts[HOLDS] / verdicts.total()
    if share == 1:
        return "reproduces"
    if share >= LARGELY and not verdicts[FAILS]:
        return "largely reproduces"
    return "reproduces only in part" if share >= 0.5 else "does not reproduce"


def _counts(verdicts: Counter[str]) -> str:
    """As in "3 of 5 claims hold, 1 holds in part and 1 fails"."""
    noun = "claim" if verdicts.total() == 1 else "claims"
    verb = "holds" if verdicts[HOLDS] == 1 else "hold"
    counts = [f"{verdicts[HOLDS]} of {verdicts.total()} {noun} {verb}"]
    for word, count in verdicts.items():
        if word == UNDECIDED:
            counts.append(f"{count} {'is' if count == 1 else 'are'} {word}")
        elif word != HOLDS:
            counts.append(count_text(count, word))
    return listed(counts)
