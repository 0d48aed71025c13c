"""Read a grid file into points, checking everything that can be checked without a kernel."""

import copy
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vlcbo import checks
from vlcbo.batch.inputs import Inputs
from vlcbo.batch.notebooks import Notebook, check_plain, find_notebook, read_notebook
from vlcbo.errors import InputError
from vlcbo.files.text import MAX_DEPTH, named, read_toml
from vlcbo.model.scenario import SECTIONS, Scenario

MAX_POINTS, MAX_NAMES, MAX_FILE_BYTES = 100_000, 500, 50 * 10**6
OUTPUT_PARAMETER = "output_dir"


@dataclass(frozen=True)
class Point:
    """One run of one notebook."""

    notebook: Notebook
    changed: dict[str, Any]  # the grid's values that are not the notebook's defaults
    injected: dict[str, Any]  # what papermill passes in
    home: str  # the path of the notebook's folder in the scratch folder
    inputs: dict[Path, str]  # files to copy, and their paths in the scratch folder
    watched: frozenset[Path]  # files that it reads in place
    scenario: Scenario | None  # with its changes, if the notebook is known to load one

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter's value. A change to the scenario has a dotted name."""
        defaults = self.notebook.defaults
        return {k: v for k, v in defaults.items() if k != OUTPUT_PARAMETER} | self.changed

    @property
    def label(self) -> str:
        pairs = (f"{name} = {value_text(value)}" for name, value in sorted(self.changed.items()))
        return ", ".join(pairs) or "defaults"

    @property
    def folder(self) -> str:
        """Where its results go, below the results folder. It depends on the parameters alone."""
        if not self.changed:
            return f"{self.notebook.path.stem}/defaults"
        words = re.sub(r"[^\w.-]+", "-", self.label, flags=re.ASCII)[:60].strip("-.")
        digest = hashlib.sha256(json.dumps(self.changed, sort_keys=True).encode()).hexdigest()
        return f"{self.notebook.path.stem}/{words}-{digest[:10]}"


@dataclass(frozen=True)
class Run:
    """One `[[run]]` of a grid."""

    notebook: Notebook
    fixed: dict[str, Any]
    varied: dict[str, list[Any]]
    points: list[Point]


def value_text(value: Any) -> str:
    """A parameter's value for a label or a table cell."""
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _order(value: Any) -> tuple[int, Any]:
    if isinstance(value, list):
        return 2, [_order(item) for item in value]
    return (0, value) if isinstance(value, int | float) else (1, value_text(value))


def distinct_points(runs: list[Run]) -> list[Point]:
    """Each point once, in an order that does not depend on how the grid was written."""
    points = {point.folder: point for run in runs for point in run.points}
    names = sorted({name for point in points.values() for name in point.changed})

    def key(point: Point) -> Any:
        values = point.parameters
        return point.folder.split("/")[0], [_order(values.get(name)) for name in names]

    return sorted(points.values(), key=key)


def _is_scenario_key(notebook: Notebook, name: str) -> bool:
    section = name.split(".")[0]
    return (
        "changes" in notebook.defaults
        and section not in notebook.defaults
        and (section in SECTIONS or "." in name)
    )


def _entries(
    notebook: Notebook, table: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """The table's entries, with TOML's nested `receiver.fov_deg` back under one dotted name."""
    for key, value in table.items():
        name = prefix + key
        if name.count(".") > MAX_DEPTH:
            raise InputError(f"{name[:40]}... has too many parts; the limit is {MAX_DEPTH}")
        if isinstance(value, dict) and name not in notebook.defaults:
            yield from _entries(notebook, value, f"{name}.")
        else:
            check_plain(name, value)
            yield name, value


def _checked(notebook: Notebook, name: str, value: Any) -> Any:
    if name == OUTPUT_PARAMETER:
        raise InputError(f"{name} is set by the runner; choose the results folder with --out")
    if not notebook.defaults:
        raise InputError(
            f"{notebook.path.name} has no cell tagged 'parameters', so it cannot take {name}"
        )
    return value if _is_scenario_key(notebook, name) else notebook.checked(name, value)


def _nested(dotted: dict[str, Any], base: dict[str, Any] | None) -> dict[str, Any]:
    """A copy of the tables `base`, with each dotted name set in its place."""
    changes = copy.deepcopy(base or {})
    for name, value in dotted.items():
        *sections, key = name.split(".")
        table = changes
        for section in sections:
            if not isinstance(table := table.setdefault(section, {}), dict):
                raise InputError(f"{name} overlaps with the value of {section} in changes")
        table[key] = value
    return changes


def _point(notebook: Notebook, values: dict[str, Any], inputs: Inputs) -> Point:
    changed = {k: v for k, v in values.items() if v != notebook.defaults.get(k)}
    given = {k: v for k, v in changed.items() if not _is_scenario_key(notebook, k)}
    if dotted := {k: v for k, v in changed.items() if k not in given}:
        given["changes"] = _nested(dotted, given.get("changes", notebook.defaults["changes"]))
    located, home, files, scenario = inputs.locate(notebook.defaults | given)
    injected = {k: v for k, v in located.items() if k in given or v != notebook.defaults[k]}
    if OUTPUT_PARAMETER in notebook.defaults:
        injected[OUTPUT_PARAMETER] = "."
    return Point(notebook, changed, injected, home, files, inputs.watched, scenario)


def _run(entry: dict[str, Any], folders: list[Path], notebooks: dict[str, Notebook]) -> Run:
    """A checked run, as yet without its points."""
    for key in entry:
        checks.choice("key", key, ("notebook", "set", "vary", "inputs"))
    if not isinstance(entry.get("notebook"), str):
        raise InputError('it needs a notebook, as in notebook = "2_fixed_ao"')
    path = find_notebook(entry["notebook"], folders)
    if path.stem not in notebooks:
        notebooks[path.stem] = read_notebook(path)
    notebook = notebooks[path.stem]
    if notebook.path != path:
        raise InputError(f"{path} and {notebook.path} would share a results folder; rename one")
    for key in ("set", "vary"):
        if not isinstance(entry.get(key, {}), dict):
            raise InputError(
                f"{key} = {checks.brief(entry[key])} must be a table: {{ name = ... }}"
            )
    fixed = {k: _checked(notebook, k, v) for k, v in _entries(notebook, entry.get("set", {}))}
    varied = {}
    for name, values in _entries(notebook, entry.get("vary", {})):
        if not isinstance(values, list) or not values:
            raise InputError(
                f"vary.{name} = {checks.brief(values)} must be a list of one or more values"
            )
        if name in fixed:
            raise InputError(f"{name} is in both set and vary; keep one")
        varied[name] = [_checked(notebook, name, value) for value in values]
    if (count := len(fixed | varied)) > MAX_NAMES:
        raise InputError(f"it names {count:,} parameters; the limit is {MAX_NAMES}")
    for whole, part in itertools.permutations(fixed | varied, 2):
        if part.startswith(f"{whole}."):
            raise InputError(f"{whole} and {part} overlap; give each key of {whole} by itself")
    return Run(notebook, fixed, varied, [])


def load_grid(path: Path) -> list[Run]:
    """The runs of a grid file. Raises `InputError` at the first thing that is wrong."""
    with named(path):
        if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"it is over {MAX_FILE_BYTES // 10**6} MB, the limit for a grid")
        tables = read_toml(path)
        for key in tables:
            checks.choice("table", key, ["run"])
        entries = tables.get("run")
        if (
            not entries
            or not isinstance(entries, list)
            or not all(isinstance(e, dict) for e in entries)
        ):
            raise InputError("a grid needs one or more [[run]] tables, in double brackets")
        if len(entries) > MAX_POINTS:
            raise InputError(f"the grid has {len(entries):,} runs; the limit is {MAX_POINTS:,}")
        # A notebook's links are resolved, so the folder of its inputs must be too. A grid that is
        # itself a link has two folders.
        folders = [path.parent.resolve(), path.resolve().parent]
        notebooks: dict[str, Notebook] = {}
        runs = []
        for number, entry in enumerate(entries, start=1):
            with named(f"run {number}"):
                runs.append(_run(entry, [path.absolute().parent, *folders], notebooks))
        total = sum(math.prod(map(len, run.varied.values())) for run in runs)
        if total > MAX_POINTS:
            raise InputError(f"the grid has {total:,} points; the limit is {MAX_POINTS:,}")
        inputs: dict[str, Inputs] = {}
        for number, (entry, run) in enumerate(zip(entries, runs, strict=True), start=1):
            with named(f"run {number}"):
                listed = entry.get("inputs", [])
                if (key := repr([run.notebook.path, listed])) not in inputs:
                    inputs[key] = Inputs(run.notebook, listed, folders)
                for values in itertools.product(*run.varied.values()):
                    chosen = run.fixed | dict(zip(run.varied, values, strict=True))
                    run.points.append(_point(run.notebook, chosen, inputs[key]))
    return runs
