"""Read a grid into points, checking everything that can be checked without a kernel."""

import copy
import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

from vlcbo import checks
from vlcbo.batch.inputs import Inputs
from vlcbo.batch.notebooks import (
    Notebook,
    check_plain,
    find_notebook,
    notebook_names,
    read_notebook,
)
from vlcbo.batch.overrides import Overrides
from vlcbo.errors import InputError
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import MAX_DEPTH, named, read_toml
from vlcbo.model.scenario import SECTIONS, Scenario

MAX_POINTS = 100_000
MAX_NAMES = 500
MAX_FILE_BYTES = 50 * 10**6
OUTPUT_PARAMETER = "output_dir"
GRID_FOLDERS = Path("notebooks", "grids"), Path("grids"), NOTEBOOKS / "grids"  # a study's own first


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
    inputs: Any = field(default_factory=list)  # as the grid lists them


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


def _refuse(what: str, name: str, known: list[str]) -> NoReturn:
    """Raise the error for an unknown `name`, which suggests the nearest of those `known`."""
    checks.choice(what, name, known)
    raise InputError(f"the {what} {name!r} cannot be opened")  # listed, but a broken link


def _values(
    notebook: Notebook, set_table: dict[str, Any], vary_table: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, list[Any]]]:
    """The checked values of `set` and of `vary`, by dotted name."""
    fixed = {k: _checked(notebook, k, v) for k, v in _entries(notebook, set_table)}
    varied = {}
    for name, values in _entries(notebook, vary_table):
        if not isinstance(values, list) or not values:
            raise InputError(
                f"vary.{name} = {checks.short_repr(values)} must be a list of one or more values"
            )
        if name in fixed:
            raise InputError(f"{name} is in both set and vary; keep one")
        varied[name] = [_checked(notebook, name, value) for value in values]
    return fixed, varied


def _check_names(names: list[str]) -> None:
    if len(names) > MAX_NAMES:
        raise InputError(f"it names {len(names):,} parameters; the limit is {MAX_NAMES}")
    for whole, part in itertools.permutations(names, 2):
        if part.startswith(f"{whole}."):
            raise InputError(f"{whole} and {part} overlap; give each key of {whole} by itself")


def _run(entry: dict[str, Any], folders: list[Path], notebooks: dict[str, Notebook]) -> Run:
    """A checked run, as yet without its points."""
    for key in entry:
        checks.choice("key", key, ("notebook", "set", "vary", "inputs"))
    if not isinstance(entry.get("notebook"), str):
        raise InputError('it needs a notebook, as in notebook = "2_fixed_ao"')
    path = find_notebook(entry["notebook"], folders)
    if not path:
        _refuse("notebook", entry["notebook"], notebook_names(folders))
    if path.stem not in notebooks:
        notebooks[path.stem] = read_notebook(path)
    notebook = notebooks[path.stem]
    if notebook.path != path:
        raise InputError(f"{path} and {notebook.path} would share a results folder; rename one")
    for key in ("set", "vary"):
        if not isinstance(entry.get(key, {}), dict):
            raise InputError(
                f"{key} = {checks.short_repr(entry[key])} must be a table: {{ name = ... }}"
            )
    fixed, varied = _values(notebook, entry.get("set", {}), entry.get("vary", {}))
    _check_names([*fixed, *varied])
    return Run(notebook, fixed, varied, [], entry.get("inputs", []))


def _read_runs(path: Path, folders: list[Path]) -> list[Run]:
    """The runs of a grid file, as yet without their points."""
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
    notebooks: dict[str, Notebook] = {}
    runs = []
    for number, entry in enumerate(entries, start=1):
        with named(f"run {number}"):
            runs.append(_run(entry, [path.absolute().parent, *folders], notebooks))
    return runs


def _taken_by(notebook: Notebook, table: dict[str, Any]) -> dict[str, Any]:
    """The entries of `table` that are parameters of `notebook`, or changes to its scenario."""
    return {
        name: value
        for name, value in _entries(notebook, table)
        if name in notebook.defaults or _is_scenario_key(notebook, name)
    }


def _check_all_taken(notebooks: list[Notebook], table: dict[str, Any]) -> None:
    """Refuse an entry of `table` that none of the `notebooks` has."""
    taken = {name.split(".")[0] for notebook in notebooks for name in _taken_by(notebook, table)}
    left = {name: value for name, value in table.items() if name not in taken}
    for name, value in _entries(notebooks[0], left):
        if len(notebooks) == 1:
            _checked(notebooks[0], name, value)  # raises what a grid gets
        known = dict.fromkeys(key for notebook in notebooks for key in notebook.defaults)
        _refuse("parameter of this grid's notebooks", name, list(known))


def _overridden(run: Run, overrides: Overrides) -> Run:
    """`run` with those of the `overrides` that its notebook has, in place of its own values."""
    notebook = run.notebook
    fixed, varied = _values(
        notebook, _taken_by(notebook, overrides.fixed), _taken_by(notebook, overrides.varied)
    )
    replaced = {*fixed, *varied}
    for changes in [fixed.get("changes"), *varied.get("changes", [])]:
        if isinstance(changes, dict):  # the grid's dotted names would be applied after it
            replaced |= {name for name, _ in _entries(notebook, changes) if "." in name}
    fixed = {k: v for k, v in run.fixed.items() if k not in replaced} | fixed
    varied = {k: v for k, v in run.varied.items() if k not in replaced} | varied
    _check_names([*fixed, *varied])
    return replace(run, fixed=fixed, varied=varied)


def _add_points(runs: list[Run], folders: list[Path], overrides: Overrides) -> None:
    total = sum(math.prod(map(len, run.varied.values())) for run in runs)
    if total > MAX_POINTS:
        raise InputError(f"the grid has {total:,} points; the limit is {MAX_POINTS:,}")
    typed = [overrides.fixed, overrides.varied]
    inputs: dict[str, Inputs] = {}
    for number, run in enumerate(runs, start=1):
        with named(f"run {number}") if folders else nullcontext():  # no folders: no grid file
            if (key := repr([run.notebook.path, run.inputs])) not in inputs:
                inputs[key] = Inputs(run.notebook, run.inputs, folders, typed)
            for values in itertools.product(*run.varied.values()):
                chosen = run.fixed | dict(zip(run.varied, values, strict=True))
                run.points.append(_point(run.notebook, chosen, inputs[key]))


def named_grids() -> dict[str, Path]:
    """The grids that a name stands for: the shipped ones, and those of the study that we are in."""
    return {path.stem: path for folder in GRID_FOLDERS[::-1] for path in folder.glob("*.toml")}


def find_grid(name: Path) -> Path:
    """What the command's GRID stands for: a file, or else a named grid, or else a notebook."""
    if os.path.exists(name) and not os.path.isdir(name):
        return name
    grids = named_grids()
    if found := grids.get(str(name)) or find_notebook(str(name), []):
        return found
    if name.suffix or len(name.parts) > 1:
        return name  # reading it will say what is wrong
    _refuse("grid or notebook", str(name), [*sorted(grids), *notebook_names([])])


def load_grid(path: Path, overrides: Overrides | None = None) -> list[Run]:
    """The runs of a grid file, or the one run of a notebook, with the command's `overrides`.

    Raises `InputError` at the first thing that is wrong.
    """
    overrides = overrides or Overrides()
    if path.suffix == ".ipynb":
        folders = []
        runs = [Run(read_notebook(path.resolve()), {}, {}, [])]
    else:
        with named(path):
            # A notebook's links are resolved, so the folder of its inputs must be too. A grid that
            # is itself a link has two folders.
            folders = [path.parent.resolve(), path.resolve().parent]
            runs = _read_runs(path, folders)
    if overrides:
        notebooks = list({run.notebook.path: run.notebook for run in runs}.values())
        _check_all_taken(notebooks, overrides.fixed)
        _check_all_taken(notebooks, overrides.varied)
        runs = [_overridden(run, overrides) for run in runs]
    source = f"{path.name} with the command's values" if overrides else path
    with named(source) if folders else nullcontext():
        _add_points(runs, folders, overrides)
    return runs
