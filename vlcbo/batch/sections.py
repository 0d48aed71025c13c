"""What the report shows of each notebook: its points, their figures, its claims and notices."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vlcbo.batch.claims import GridClaim, distance, label_of
from vlcbo.batch.grid import Point, Run
from vlcbo.batch.results import Results
from vlcbo.notebook import CAPTIONS, NOTICES, PLOTTED
from vlcbo.plots import wording

MAX_LISTED = 200  # points of one notebook in the report; the merged tables have them all
WIDE_PIXELS = 1200  # a wider picture would be too small to read in half of the page
COVERS = "9b", "8a"  # the figures that the first screen prefers


@dataclass
class Picture:
    """A figure of one point."""

    stem: str
    number: str  # in the paper, as "8a"; empty for any other figure
    caption: str
    wide: bool
    links: dict[str, str]  # the names of the files that go with it, by the link's text
    claims: list[GridClaim] = field(default_factory=list)


@dataclass
class View:
    """A finished point. Its paths are relative to the results folder."""

    point: Point
    folder: str
    record: dict[str, Any]
    pictures: list[Picture]

    @property
    def label(self) -> str:
        return label_of(self.point)

    @property
    def notebook_file(self) -> str:
        return f"{self.folder}/{self.point.notebook.path.name}"

    @property
    def notebook_page(self) -> str:
        """It lies beside the point's folder, which holds only what the notebook wrote."""
        return f"{self.point.folder}.html"


@dataclass
class Section:
    """One notebook, shown at its first point, which is the nearest to the defaults."""

    stem: str
    title: str
    lead: str
    is_beyond: bool
    points: list[Point]
    views: list[View]  # of the first `MAX_LISTED` points
    claims: list[GridClaim]
    unplaced: list[GridClaim]  # the claims that belong to no figure

    @property
    def shown(self) -> View:
        return self.views[0]

    @property
    def numbers(self) -> list[int]:
        """Which of the paper's figures it draws."""
        numbers = [picture.number for picture in self.shown.pictures if picture.number]
        return sorted({int(re.sub(r"\D", "", number)) for number in numbers})


def _is_wide(png: Path) -> bool:
    with png.open("rb") as file:
        header = file.read(20)
    return int.from_bytes(header[16:]) > WIDE_PIXELS


def _picture(folder: Path, files: dict[str, str], stem: str, caption: str) -> Picture:
    data = stem + PLOTTED if stem + PLOTTED in files else f"{stem}.csv"
    links = {"Data": data, "PDF": f"{stem}.pdf"}
    return Picture(
        stem=stem,
        number="".join(re.findall(r"^fig0*(\d+[a-z]?)_", stem)),
        caption=caption,
        wide=_is_wide(folder / f"{stem}.png"),
        links={text: name for text, name in links.items() if name in files},
    )


def _view(results: Results, point: Point) -> View:
    record = results.record_of(point)
    folder = results.folder_of(point)
    files = record["files"]
    captions = json.loads((folder / CAPTIONS).read_bytes()) if CAPTIONS in files else {}
    stems = [name.removesuffix(".png") for name in files if name.endswith(".png")]
    pictures = [
        _picture(folder, files, stem, captions.get(stem, stem))
        for stem in dict.fromkeys([*captions, *stems])  # in the notebook's order
        if stem in stems
    ]
    return View(point, folder.relative_to(results.root).as_posix(), record, pictures)


def _place(claims: list[GridClaim], pictures: list[Picture]) -> list[GridClaim]:
    """Give each picture its claims. Returns those that are left."""
    places = {picture.number: picture for picture in reversed(pictures) if picture.number}
    places |= {picture.stem: picture for picture in pictures}
    unplaced = []
    for claim in claims:
        # A claim that names no figure may have its number in its id, as "8a-falls" has.
        place = claim.row.get("figure") or claim.row["id"].partition("-")[0]
        if place in places:
            places[place].claims.append(claim)
        else:
            unplaced.append(claim)
    return unplaced


def _section(results: Results, points: list[Point], claims: list[GridClaim]) -> Section:
    points = sorted(points, key=distance)
    notebook = points[0].notebook
    views = [_view(results, point) for point in points[:MAX_LISTED]]
    own_claims = [claim for claim in claims if claim.point.notebook.path == notebook.path]
    return Section(
        stem=notebook.path.stem,
        title=wording.plain(notebook.title),
        lead=wording.first_paragraph("\n\n".join(notebook.sources("markdown"))),
        is_beyond=notebook.path.parent.name == "beyond",
        points=points,
        views=views,
        claims=own_claims,
        unplaced=_place(own_claims, views[0].pictures),
    )


def sections_of(
    results: Results, runs: list[Run], finished: list[Point], claims: list[GridClaim]
) -> list[Section]:
    """One section for each notebook that has a finished point, in the grid's order."""
    points = defaultdict(list)
    for point in finished:
        points[point.notebook.path.stem].append(point)
    stems = dict.fromkeys(run.notebook.path.stem for run in runs)
    return [_section(results, points[stem], claims) for stem in stems if stem in points]


def cover(sections: list[Section], folders: set[str]) -> tuple[View, Picture] | None:
    """A figure of the paper for the first screen, from one of the points in `folders`."""
    found = {
        picture.number: (section.shown, picture)
        for section in sections
        for picture in section.shown.pictures
        if picture.number and section.shown.point.folder in folders
    }
    return next((found[number] for number in (*COVERS, *reversed(found)) if number in found), None)


def notices_of(results: Results, sections: list[Section]) -> list[str]:
    """Each notice once. Those of the points that are shown come first; others name their point."""
    shown = [(section.points[0], "") for section in sections]
    others = [
        (point, f"At {label_of(point) or point.label}: ")
        for section in sections
        for point in section.points[1:]
    ]
    notices: dict[str, str] = {}
    for point, where in shown + others:
        if NOTICES in results.record_of(point)["files"]:
            for text in json.loads((results.folder_of(point) / NOTICES).read_bytes()):
                notices.setdefault(text, where + text)
    return list(notices.values())
