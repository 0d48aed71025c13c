"""Draw each notebook's one-row `summary` table against what a run varies."""

import io
import textwrap
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from vlcbo.batch.grid import Run, spelled
from vlcbo.batch.merge import Tables
from vlcbo.plots import style
from vlcbo.plots.wording import axis_label

MAX_PANELS, MAX_LINES, MAX_LABELS = 4, 8, 12


def _figure(run: Run, tables: Tables) -> Figure | None:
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
            f"{axis_label(n, ours)}: {spelled(values[n])}" for n in axes if n != along
        )
        x = values[along] if numeric(along) else spelled(values[along])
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


def _saved(figure: Figure) -> Iterator[tuple[str, bytes]]:
    """Laid out once: while a figure has a layout engine, each save draws it twice."""
    ConstrainedLayoutEngine().execute(figure)
    with style.context({"figure.constrained_layout.use": False, "text.parse_math": False}):
        figure.set_layout_engine(None)
        for kind in ("png", "pdf"):
            style.save(figure, buffer := io.BytesIO(), kind)
            yield kind, buffer.getvalue()


def sweep_files(runs: list[Run], tables: Tables) -> dict[str, bytes]:
    """A PNG and a PDF for each run that varies something, in its notebook's folder."""
    files: dict[str, bytes] = {}
    with style.context({"text.parse_math": False}):  # a dollar sign in a user's value is just that
        for number, run in enumerate(runs, start=1):
            if figure := _figure(run, tables):
                name = f"{run.notebook.path.stem}/sweep-{number}"
                files |= {f"{name}.{kind}": content for kind, content in _saved(figure)}
    return files
