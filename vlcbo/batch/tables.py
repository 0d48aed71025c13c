"""Merge each table over the grid."""

import csv
import io
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from vlcbo.batch.console import say
from vlcbo.batch.grid import Point, Run, value_text
from vlcbo.batch.results import Results
from vlcbo.errors import InputError
from vlcbo.files.tables import write_rows
from vlcbo.files.text import read_text

Row = dict[str, str]
Tables = dict[str, list[tuple[Point, list[Row]]]]  # by "notebook/table.csv"
CLAIMS = "claims.csv"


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
