"""Plot a notebook's `summary` table against what a run varies."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlcbo.batch.grid import Run, value_text
from vlcbo.batch.tables import Row, Tables
from vlcbo.plots import style
from vlcbo.plots.wording import axis_label, quantity

MAX_COLUMNS, MAX_LINES, MAX_LABELS = 4, 8, 12  # more could not be read at the printed size
LABEL_WIDTH, LEGEND_WIDTH = 26, 50  # characters in a line, which fit the narrowest panel or figure
HEIGHT_IN, LEGEND_ROW_IN = 2.4, 0.15

Line = list[tuple[Any, Row]]  # each value along the axis, with its summary


def _is_numeric(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _lines(run: Run, summaries: dict[str, Row], along: str, ours: bool) -> dict[str, Line]:
    """One line for each combination of the other varied parameters, by its label."""
    others = [name for name, values in run.varied.items() if len(values) > 1 and name != along]
    lines = defaultdict(list)
    for point in run.points:
        if point.folder in summaries:
            values = point.parameters
            label = "; ".join(
                f"{axis_label(name, ours)}: {value_text(values[name])}" for name in sorted(others)
            )
            x = values[along] if _is_numeric(run.varied[along]) else value_text(values[along])
            lines[label].append((x, summaries[point.folder]))
    return {label: sorted(lines[label], key=lambda pair: pair[0]) for label in sorted(lines)}


def _draw(panel: Axes, line: Line, column: str, index: int, label: str) -> None:
    x = [value for value, _ in line]
    y = pd.to_numeric([row.get(column, "") for _, row in line], errors="coerce")
    look = style.look(index)
    look["marker"] = style.MARKERS[index]
    if not _is_numeric(x):
        look["linestyle"] = "none"
    style.curve(panel, x, y, label=textwrap.fill(label, LEGEND_WIDTH), **look)


def _trim_scale(panel: Axes, is_percent: bool) -> None:
    """Around a constant, Matplotlib's scale would show values that cannot be."""
    limits = [each.dataLim for each in panel.get_shared_y_axes().get_siblings(panel)]
    if not any(limit.intervaly.any() for limit in limits):
        panel.set_ylim(-0.05, 1)
    elif is_percent and all(limit.ymax <= 100 for limit in limits):
        bottom, top = panel.get_ylim()
        panel.set_ylim(bottom, min(top, 100 + panel.get_ymargin() * (100 - bottom)))


def _figure(lines: dict[str, Line], columns: list[str], along: str, ours: bool) -> Figure:
    """Columns of one quantity share a panel or, if each has several lines, a scale."""
    labels = {column: axis_label(column, ours) for column in columns}
    groups = defaultdict(list)
    for column in columns:
        groups[quantity(labels[column]) if len(lines) == 1 else column].append(column)

    width_in = style.COLUMN_IN if len(groups) == 1 else style.PAGE_IN
    figure = Figure(figsize=(width_in, HEIGHT_IN + LEGEND_ROW_IN * len(lines)))
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    scales: dict[str, Axes] = {}
    for panel, group in zip(panels, groups.values(), strict=True):
        measure = quantity(labels[group[0]])
        if measure in scales:
            panel.sharey(scales[measure])
        scales.setdefault(measure, panel)
        for column in group:
            for index, (label, line) in enumerate(lines.items()):
                if len(lines) > 1:
                    _draw(panel, line, column, index, label)
                else:
                    name = labels[column] if len(groups) < len(columns) else ""
                    _draw(panel, line, column, columns.index(column), name)
        height = labels[group[0]] if len(group) == 1 else measure
        panel.set_xlabel(textwrap.fill(axis_label(along, ours), LABEL_WIDTH))
        panel.set_ylabel(textwrap.fill(height, LABEL_WIDTH))
    for measure, panel in scales.items():
        _trim_scale(panel, is_percent=measure.endswith("(%)"))
    style.legend(figure)
    return figure


def sweep_figure(run: Run, tables: Tables) -> Figure | None:
    """The run's figure, or None if it varies nothing, or too much to draw."""
    parts = tables.get(f"{run.notebook.path.stem}/summary.csv", [])
    summaries = {point.folder: rows[0] for point, rows in parts if len(rows) == 1}
    varied = {name: values for name, values in sorted(run.varied.items()) if len(values) > 1}
    if not varied or sum(point.folder in summaries for point in run.points) < 2:
        return None

    ours = any("vlcbo" in code for code in run.notebook.sources("code"))
    along = max(varied, key=lambda name: (_is_numeric(varied[name]), len(varied[name])))
    is_numeric = _is_numeric(varied[along])
    lines = _lines(run, summaries, along, ours)
    table = pd.DataFrame(summaries.values()).apply(pd.to_numeric, errors="coerce")
    columns = list(table.dropna(axis=1, how="all"))[:MAX_COLUMNS]
    if not columns or len(lines) > MAX_LINES:
        return None
    if not is_numeric and len(varied[along]) > MAX_LABELS:
        return None

    figure = _figure(lines, columns, along, ours)
    for panel in figure.axes:
        if not is_numeric:
            panel.tick_params("x", rotation=20 if len(varied[along]) <= 3 else 90)
            panel.margins(x=0.2)
        style.explain_if_empty(panel, "No point of this sweep has a finite value.")
    return figure


def sweep_files(runs: list[Run], tables: Tables) -> dict[str, bytes]:
    """A PNG and a PDF for each run that varies something, in its notebook's folder."""
    files: dict[str, bytes] = {}
    with style.context({"text.parse_math": False}):  # a dollar sign in a user's value is just that
        for number, run in enumerate(runs, start=1):
            if figure := sweep_figure(run, tables):
                name = f"{run.notebook.path.stem}/sweep-{number}"
                for kind, content in style.render(figure, ["png", "pdf"]).items():
                    files[f"{name}.{kind}"] = content
    return files
