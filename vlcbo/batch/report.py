"""Write the merged tables, the sweep figures and the report's pages, from `templates`."""

from __future__ import annotations

from functools import partial
from typing import Any
from urllib.parse import quote

import jinja2

from vlcbo.batch import notebook_page, terminal
from vlcbo.batch.claims import count_text, distinct_claims, percent
from vlcbo.batch.figures import figure_files
from vlcbo.batch.grid import Point, Run, value_text
from vlcbo.batch.reproduction import Reproduction
from vlcbo.batch.results import Results
from vlcbo.batch.sections import Section, cover, notices_of, sections_of
from vlcbo.batch.sweeps import sweep_files
from vlcbo.batch.tables import merged_files, read_tables


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("vlcbo.batch"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["url"] = partial(quote, errors="surrogateescape")  # a name may not be UTF-8
    templates.filters |= {"percent": percent, "value_text": value_text, "count_text": count_text}
    return templates


def _parts(sections: list[Section], reproduction: Reproduction) -> dict[str, list[Section]]:
    """The sections of the paper, those beyond it, and the user's own."""
    parts: dict[str, list[Section]] = {"paper": [], "beyond": [], "own": []}
    for section in sections:
        if section.stem in reproduction.stems:
            parts["paper"].append(section)
        elif section.is_beyond and reproduction.stems:
            parts["beyond"].append(section)
        else:
            parts["own"].append(section)
    parts["paper"].sort(key=lambda section: section.numbers)
    return parts


def _pages(templates: jinja2.Environment, facts: dict[str, Any]) -> dict[str, bytes]:
    """Each page by its file's name. Beside the paper, every other notebook has one to itself."""

    def render(template: str, root: str = "", **more: Any) -> bytes:
        text = templates.get_template(template).render(facts, root=root, **more)
        return text.encode(errors="backslashreplace")

    pages = {"index.html": render("index.html")}
    if facts["sections"]:
        pages["grid.html"] = render("grid.html")
    if facts["apart"]:
        pages["beyond.html"] = render("beyond.html")
    for section in facts["apart"]:
        pages[f"{section.stem}/index.html"] = render("section.html", "../", section=section)
    return pages


def publish(
    results: Results, runs: list[Run], finished: list[Point], failures: list[tuple[Point, str]]
) -> str:
    """Write all that summarises the grid. Returns a summary for the terminal.

    A point of `runs` that has neither finished nor failed is reported as still running.
    """
    tables = read_tables(results, finished)
    files = merged_files(tables, runs) | sweep_files(runs, tables)
    figures = figure_files(results, finished)
    claims = distinct_claims(tables)
    reproduction = Reproduction(runs, finished, claims)
    sections = sections_of(results, runs, finished, claims)
    parts = _parts(sections, reproduction)
    sections = parts["paper"] + parts["beyond"] + parts["own"]
    notices = notices_of(results, sections)
    planned = {point.folder for run in runs for point in run.points}
    running = len(planned) - len(finished) - len(failures)

    templates = _templates()
    facts = {
        **parts,
        "sections": sections,
        "apart": parts["beyond"] + parts["own"] if reproduction.stems else [],
        "reproduction": reproduction,
        "cover": cover(parts["paper"], reproduction.folders),
        "notices": notices,
        "runs": runs,
        "published": list(files),
        "has_figures": bool(figures),
        "failures": failures,
        "attempts": results.attempts,
        "count": len(finished),
        "running": running,
    }
    files |= figures
    files |= notebook_page.pages(results, sections, templates)
    files |= _pages(templates, facts)
    # A notebook with no point ended yet keeps the tables of an earlier run, until it has one.
    ended = [*finished, *(point for point, _ in failures)]
    results.publish(files, {point.notebook.path.stem for point in ended})
    return terminal.summary(reproduction, claims, notices, running)
