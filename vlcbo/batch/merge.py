"""Merge each table over the grid, with the parameters as columns."""

import csv
import io
import itertools
from collections import defaultdict
from collections.abc import Iterable

from vlcbo.batch.console import say
from vlcbo.batch.grid import Point, Run, spelled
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
        for name in results.files_of(point):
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


def _merged(parts: list[tuple[Point, list[Row]]], runs: list[Run]) -> bytes:
    notebooks = {point.notebook.path for point, _ in parts}
    names = sorted(
        {n for run in runs if run.notebook.path in notebooks for n in run.fixed | run.varied}
    )
    columns = list(dict.fromkeys(name for _, rows in parts for row in rows[:1] for name in row))
    header = [_unique(name, columns, "grid_") for name in ("notebook", "point", *names)]
    text = io.StringIO()
    write_rows(text, [header + columns])
    for point, rows in parts:
        values = point.parameters
        lead = [*point.folder.split("/"), *(spelled(values.get(name)) for name in names)]
        write_rows(text, ([*lead, *(row.get(name, "") for name in columns)] for row in rows))
    return text.getvalue().encode(errors="backslashreplace")


def claims_of(tables: Tables) -> list[tuple[Point, list[Row]]]:
    """The claims of every notebook."""
    return [part for name, parts in tables.items() if name.endswith(f"/{CLAIMS}") for part in parts]


def merged_files(tables: Tables, runs: list[Run]) -> dict[str, bytes]:
    """One file a table in its notebook's folder, and all the claims in one at the top."""
    files = {name: _merged(parts, runs) for name, parts in tables.items()}
    return files | {CLAIMS: _merged(claims_of(tables), runs)}
