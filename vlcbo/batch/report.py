"""Write the merged tables, the sweep figures and the report, whose template is `report.html`."""

import json
import re
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from vlcbo.batch.claims import (
    GridClaim,
    Reproduction,
    claims_text,
    count_text,
    distinct_claims,
    percent,
)
from vlcbo.batch.figures import figure_files
from vlcbo.batch.grid import Point, Run, value_text
from vlcbo.batch.results import Results
from vlcbo.batch.tables import merged_files, read_tables, sweep_files
from vlcbo.notebook import CAPTIONS
from vlcbo.plots import wording

MAX_LISTED = 200  # points of one notebook on the page; the merged tables have them all
COVERS = "9b", "8a"  # the figures that the first screen prefers


def _is_wide(png: Path) -> bool:
    """Whether half the page would make it too small to read: over 7.5 inches, as we save it."""
    with png.open("rb") as file:
        return int.from_bytes(file.read(20)[16:]) > 1200


def _point_view(results: Results, point: Point) -> dict[str, Any]:
    record, folder = results.record_of(point), results.folder_of(point)
    files = record["files"]
    captions = json.loads((folder / CAPTIONS).read_bytes()) if CAPTIONS in files else {}
    stems = [name.removesuffix(".png") for name in files if name.endswith(".png")]
    figures = [
        {
            "stem": stem,
            "number": "".join(re.findall(r"^fig0*(\d+[a-z]?)_", stem)),
            "caption": captions.get(stem, stem),
            "wide": _is_wide(folder / f"{stem}.png"),
            "also": [kind for kind in ("csv", "pdf") if f"{stem}.{kind}" in files],
        }
        for stem in dict.fromkeys([*captions, *stems])
        if stem in stems
    ]
    return {
        "point": point,
        "folder": folder.relative_to(results.root).as_posix(),
        "record": record,
        "figures": figures,
    }


def _section(results: Results, points: list[Point], claims: list[GridClaim]) -> dict[str, Any]:
    """One notebook: its point nearest to the defaults, with each claim beside its figure."""
    points = sorted(points, key=lambda point: (len(point.changed), sorted(point.changed)))
    notebook = points[0].notebook
    views = [_point_view(results, point) for point in points[:MAX_LISTED]]
    figures = [figure | {"claims": []} for figure in views[0]["figures"]]
    places = {f[key]: f["claims"] for key in ("number", "stem") for f in figures[::-1] if f[key]}
    own = [claim for claim in claims if claim.point.notebook.path == notebook.path]
    unplaced: list[GridClaim] = []
    for claim in own:
        # A claim that names no figure may have its number in its id, as "8a-falls" has.
        place = claim.row.get("figure") or claim.row["id"].partition("-")[0]
        places.get(place, unplaced).append(claim)
    return {
        "stem": notebook.path.stem,
        "title": wording.plain(notebook.title),
        "lead": wording.first_paragraph("\n\n".join(notebook.sources("markdown"))),
        "part": "beyond" if notebook.path.parent.name == "beyond" else "own",
        "views": views,
        "count": len(points),
        "figures": figures,
        "numbers": sorted({int(re.sub(r"\D", "", f["number"])) for f in figures if f["number"]}),
        "claims": own,
        "unplaced": unplaced,
    }


def _cover(sections: list[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """A figure of the paper for the first screen, after the view of its point."""
    found = {
        figure["number"]: (section["views"][0], figure)
        for section in sections
        for figure in section["figures"]
        if figure["number"] and not section["views"][0]["point"].changed
    }
    return next((found[number] for number in (*COVERS, *reversed(found)) if number in found), None)


def publish(
    results: Results, runs: list[Run], finished: list[Point], failures: list[tuple[Point, str]]
) -> str:
    """Write all that summarises the grid. Returns the claims as text for the terminal."""
    tables = read_tables(results, finished)
    files = merged_files(tables, runs) | sweep_files(runs, tables)
    claims = distinct_claims(tables)
    reproduction = Reproduction(runs, finished, claims)
    papers = reproduction.stems
    by_notebook = defaultdict(list)
    for point in finished:
        by_notebook[point.notebook.path.stem].append(point)
    parts: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for stem in dict.fromkeys(run.notebook.path.stem for run in runs):
        if stem in by_notebook:
            section = _section(results, by_notebook[stem], claims)
            parts["paper" if stem in papers else section["part"] if papers else "own"] += [section]
    parts["paper"].sort(key=lambda section: section["numbers"])
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["url"] = partial(quote, errors="surrogateescape")  # a name may not be UTF-8
    pages.filters |= {"percent": percent, "value_text": value_text, "count_text": count_text}
    template = pages.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    files["index.html"] = template.render(
        **{name: parts[name] for name in ("paper", "beyond", "own")},
        of_the_paper=bool(papers),
        reproduction=reproduction,
        cover=_cover(parts["paper"]),
        runs=runs,
        published=list(files),
        failures=failures,
        attempts=results.attempts,
        count=len(finished),
    ).encode(errors="backslashreplace")
    files |= figure_files(results, finished)
    results.publish(files, {run.notebook.path.stem for run in runs})
    return f"{claims_text(claims)}\n\n{reproduction.text}".strip()
