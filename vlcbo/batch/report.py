"""The verdicts across the grid, as text for the terminal and as a page that needs no network."""

import json
import textwrap
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from vlcbo.batch.grid import Point, spelled
from vlcbo.batch.merge import Tables, claims_of
from vlcbo.batch.results import Results
from vlcbo.notebook import CAPTIONS, NOT_APPLICABLE

MAX_LISTED = 200  # points of one notebook on the page; the merged tables have them all


@dataclass(frozen=True)
class Verdict:
    """One claim at the point nearest to the defaults, and where the grid disagrees."""

    point: Point
    row: dict[str, str]
    checked: int  # points at which the claim applies
    elsewhere: dict[str, list[str]]  # another verdict, and the labels of its points


def _nearest_defaults(points: list[Point]) -> Point:
    return min(points, key=lambda point: len(point.changed))


def verdicts(tables: Tables) -> list[Verdict]:
    """One entry a claim, in the notebooks' order."""
    by_claim = defaultdict(list)
    for point, rows in claims_of(tables):
        for row in rows:
            if {"id", "claim", "verdict", "measured"} <= row.keys():
                by_claim[point.notebook.path, row["id"]].append((point, row))
    found = []
    for entries in by_claim.values():
        applied = [entry for entry in entries if entry[1]["verdict"] != NOT_APPLICABLE]
        base, shown = min(applied or entries, key=lambda entry: len(entry[0].changed))
        elsewhere = defaultdict(list)
        for point, row in applied:
            if row["verdict"] != shown["verdict"]:
                elsewhere[row["verdict"]].append(point.label)
        found.append(Verdict(base, shown, len(applied), dict(elsewhere)))
    return found


def claims_text(found: list[Verdict]) -> str:
    """The claims for the terminal."""
    lines = []
    for verdict in found:
        row = verdict.row
        calibrated = " (calibrated)" if row.get("basis") == "calibrated" else ""
        notes = [row["measured"]] + [
            f"{other} at {len(labels)} of {verdict.checked} grid points"
            for other, labels in verdict.elsewhere.items()
        ]
        head = f"{row['verdict']:<15}{row['id']:<16} "
        for text in (row["claim"] + calibrated, "; ".join(filter(None, notes))):
            lines += textwrap.wrap(text, 100, initial_indent=head, subsequent_indent=" " * 32)
            head = " " * 32
    return "\n".join(lines)


def _point_view(results: Results, point: Point) -> dict[str, Any]:
    files = results.files_of(point)
    captions = {}
    if CAPTIONS in files:
        captions = json.loads((results.folder_of(point) / CAPTIONS).read_bytes())
    stems = [name.removesuffix(".png") for name in files if name.endswith(".png")]
    figures = [
        {
            "stem": stem,
            "caption": captions.get(stem, stem),
            "also": [kind for kind in ("pdf", "csv") if f"{stem}.{kind}" in files],
        }
        for stem in dict.fromkeys([*captions, *stems])
        if stem in stems
    ]
    parameters = {
        name: spelled(value)
        for name, value in point.parameters.items()
        if value not in (None, "", {}, [])
    }
    folder = results.folder_of(point).relative_to(results.root).as_posix()
    return {"point": point, "folder": folder, "figures": figures, "parameters": parameters}


def page(
    results: Results,
    finished: list[Point],
    failures: list[tuple[Point, str]],
    found: list[Verdict],
    published: list[str],
) -> bytes:
    """`index.html`. `published` names the merged tables and the sweeps."""
    by_notebook = defaultdict(list)
    for point in finished:
        by_notebook[point.notebook.path.stem].append(point)
    sections = []
    for stem, points in by_notebook.items():
        base = _nearest_defaults(points)
        others = [point for point in points if point is not base]
        own = [name for name in published if name.startswith(f"{stem}/")]
        sections.append(
            {
                "stem": stem,
                "title": base.notebook.title,
                "base": _point_view(results, base),
                "others": [_point_view(results, point) for point in others[:MAX_LISTED]],
                "unlisted": max(len(others) - MAX_LISTED, 0),
                "tables": [name for name in own if name.endswith(".csv")],
                "sweeps": [name for name in own if name.endswith(".png")],
            }
        )
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["urlencode"] = partial(quote, errors="surrogateescape")  # a name may not be UTF-8
    template = pages.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        sections=sections,
        verdicts=found,
        failures=failures,
        attempts=results.attempts,
        count=len(finished),
    ).encode(errors="backslashreplace")
