"""The table in docs/model.md names every part of the paper, and only what exists."""

import pkgutil
import re
from functools import cache
from pathlib import Path

import nbformat
import pytest

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "model.md").read_text("utf-8")
TABLE = PAGE.split("## From the paper to the code")[1].split("\n## ")[0]
LINES = [line for line in TABLE.splitlines() if line.startswith("| ")][1:]
ROWS = [line.strip("| ").split(" | ") for line in LINES]


@cache
def headings(path):
    cells = nbformat.read(DOCS / path, 4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return re.findall(r"^#+ (.*)", text, re.MULTILINE)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_the_heading_and_the_functions_exist(row):
    _, link, heading, functions = row
    assert heading in headings(re.search(r"\((.*)\)", link)[1])
    for name in functions.split(", "):
        assert callable(pkgutil.resolve_name(f"vlcbo.{name.strip('`')}"))


def test_no_part_of_the_paper_is_left_out():
    sections = ["I", "II-A", "II-B", "II-C", "II-D", "V-A", "V-B", "VI"]
    sections += [f"{number}-{letter}" for number in ("III", "IV") for letter in "ABC"]
    parts = {"Table I", "Table II"}
    parts |= {f"Section {number}" for number in sections}
    parts |= {f"Algorithm {number}" for number in range(1, 4)}
    parts |= {f"Fig. {number}" for number in range(1, 12)}
    named = re.findall(
        r"(?:Table|Section|Algorithm|Fig\.) [\w-]+", " ".join(row[0] for row in ROWS)
    )
    assert parts <= set(named)
