"""Merge each table over the grid, and plot the `summary` table against what a run varies."""

import csv
import io
import itertools
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from vlcbo.batch.console import say
from vlcbo.batch.grid import Point, Run, value_text
from vlcbo.batch.results import Results
from vlcbo.errors import InputError
from vlcbo.files.tables import write_rows
from vlcbo.files.text import read_text
from vlcbo.plots import style
from vlcbo.plots.wording import axis_label

Row = dict[str, str]
Tables = dict[str, list[tuple[Point, list[Row]]]]  # by "notebook/table.csv"
CLAIMS = "claims.csv"
MAX_PANELS, MAX_LINES, MAX_LABELS = 4, 8, 12


def _unique(name: str, taken: Iterable[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name


def read_tables(results: Results, points: list[Point]) -> Tables:
    """Every CSV file of the finished `points`. Cells stay text, so no digit is lost."""
    tables: Tables = defaultdict(list)
    for point in points:
        for name in results.record_of(point)["files"]:
            if not name.endswith(".csv"):
                continue
            path = results.folder_of(point) / name
            try:
                lines = [row for row in csv.reader(io.StringIO(read_text(path))) if row]
            except (csv.Error, InputError) as error:
                say(f"{path} is left out of the merged tables: {error}")
                continue
            header: list[str] = []
            for k in range(max(map(len, lines), default=0)):
                header.append(
                    _unique("".join(lines[0][k : k + 1]) or f"column_{k + 1}", header, "_")
                )
            rows = [dict(itertools.zip_longest(header, row, fillvalue="")) for row in lines[1:]]
            tables[f"{point.notebook.path.stem}/{name}"].append((point, rows))
    return tables


def _plain(value: Any) -> Any:
    """A scenario's value as a grid would write it."""
    if isinstance(value, tuple):  # of lamps
        return [lamp.source.name for lamp in value] or None
    return value.tolist() if hasattr(value, "tolist") else value


def _cell(point: Point, name: str, example: Any) -> str:
    """A parameter at `point`. A scenario key that it leaves alone has the scenario's value."""
    values = point.parameters
    if name in values or "." not in name or "changes" not in values:
        return value_text(values.get(name))
    value: Any = point.scenario or values["changes"]
    for key in name.split("."):
        value = value.get(key) if isinstance(value, Mapping) else getattr(value, key, None)
    value = _plain(value)
    if value and isinstance(value, list) and not isinstance(example, list):
        value = value[0] if value.count(value[0]) == len(value) else value  # one for all LEDs
    return value_text(value) or ("none" if point.scenario else "unchanged")


def _merged(parts: list[tuple[Point, list[Row]]], runs: list[Run]) -> bytes:
    notebooks = {point.notebook.path for point, _ in parts}
    examples: dict[str, Any] = {}
    for run in runs:
        if run.notebook.path in notebooks:
            examples |= run.fixed | {name: values[0] for name, values in run.varied.items()}
    names = sorted(examples)
    columns = list(dict.fromkeys(name for _, rows in parts for row in rows[:1] for name in row))
    header = [_unique(name, columns, "grid_") for name in ("notebook", "point", *names)]
    text = io.StringIO()
    write_rows(text, [header + columns])
    for point, rows in parts:
        lead = [*point.folder.split("/"), *(_cell(point, name, examples[name]) for name in names)]
        write_rows(text, ([*lead, *(row.get(name, "") for name in columns)] for row in rows))
    return text.getvalue().encode(errors="backslashreplace")


def claims_of(tables: Tables) -> list[tuple[Point, list[Row]]]:
    """The claims of every notebook."""
    return [part for name, parts in tables.items() if name.endswith(f"/{CLAIMS}") for part in parts]


def merged_files(tables: Tables, runs: list[Run]) -> dict[str, bytes]:
    """One file a table in its notebook's folder, and all the claims in one at the top."""
    files = {name: _merged(parts, runs) for name, parts in tables.items()}
    return files | {CLAIMS: _merged(claims_of(tables), runs)}


def _sweep_figure(run: Run, tables: Tables) -> Figure | None:
    parts = tables.get(f"{run.notebook.path.stem}/summary.csv", [])
    summaries = {point.folder: rows[0] for point, rows in parts if len(rows) == 1}
    points = [point for point in run.points if point.folder in summaries]
    axes = [name for name, values in sorted(run.varied.items()) if len(values) > 1]
    if not axes or len(points) < 2:
        return None

    def numeric(name: str) -> bool:
        return all(isinstance(value, int | float) for value in run.varied[name])

    ours = any("vlcbo" in code for code in run.notebook.sources("code"))
    along = max(axes, key=lambda name: (numeric(name), len(run.varied[name])))
    lines = defaultdict(list)
    for point in points:
        values = point.parameters
        label = "; ".join(
            f"{axis_label(n, ours)}: {value_text(values[n])}" for n in axes if n != along
        )
        x = values[along] if numeric(along) else value_text(values[along])
        lines[label].append((x, summaries[point.folder]))
    table = pd.DataFrame(summaries.values()).apply(pd.to_numeric, errors="coerce")
    columns = list(table.dropna(axis=1, how="all"))[:MAX_PANELS]
    if (
        not columns
        or len(lines) > MAX_LINES
        or (not numeric(along) and len(run.varied[along]) > MAX_LABELS)
    ):
        return None

    figure = Figure(figsize=(3.3 * len(columns) + 0.4, 3.2))
    for panel, column in zip(
        figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True
    ):
        for k, (label, line) in enumerate(sorted(lines.items())):
            x, rows = zip(*sorted(line, key=lambda pair: pair[0]), strict=True)
            y = pd.to_numeric([row.get(column, "") for row in rows], errors="coerce")
            joined = "-" if numeric(along) else "none"
            style.curve(panel, x, y, color=f"C{k}", marker="o", linestyle=joined, label=label)
        across, up = (textwrap.fill(axis_label(name, ours), 30) for name in (along, column))
        panel.set(xlabel=across, ylabel=up)
        if not panel.dataLim.intervaly.any():  # all zero, around which a scale would go negative
            panel.set_ylim(-0.05, 1)
        if not numeric(along):
            panel.tick_params("x", rotation=20)
            panel.margins(x=0.2)
    style.legend(figure, columns=len(columns))
    return figure


def sweep_files(runs: list[Run], tables: Tables) -> dict[str, bytes]:
    """A PNG and a PDF for each run that varies something, in its notebook's folder."""
    files: dict[str, bytes] = {}
    with style.context({"text.parse_math": False}):  # a dollar sign in a user's value is just that
        for number, run in enumerate(runs, start=1):
            if figure := _sweep_figure(run, tables):
                name = f"{run.notebook.path.stem}/sweep-{number}"
                for kind, content in style.render(figure, ["png", "pdf"]).items():
                    files[f"{name}.{kind}"] = content
    return files
