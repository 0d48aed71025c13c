"""The files that a grid point reads. They travel with it, and a change to one reruns it."""

import ast
import json
import os
import re
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from vlcbo.batch.notebooks import Notebook
from vlcbo.errors import InputError
from vlcbo.files.poses import load_track
from vlcbo.files.scenario import load_scenario, scenario_file
from vlcbo.files.shipped import NOTEBOOKS

PRIVATE = ".vlcbo"  # the runner's own folder, which marks a results folder
TRACK_OPTIONS = ("euler", "offset_m", "position_m", "encoding")
_QUOTED = re.compile(r"""["']([^"'\n]+\.\w+)["']""")
_IMPORTED = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)


def _files_under(path: Path) -> set[Path]:
    """The file `path`, or those below it, without hidden folders, caches and results."""
    if not path.is_dir():
        return {path}
    found = set()
    for folder, folders, names in os.walk(path):
        folders[:] = [
            name
            for name in folders
            if not name.startswith((".", "__")) and not Path(folder, name, PRIVATE).is_dir()
        ]
        found |= {Path(folder, name) for name in names if Path(folder, name).is_file()}
    return found


def _absolute(path: Path) -> Path:
    """Without `..`, but with its links left alone, so that each file keeps its neighbours."""
    return Path(os.path.abspath(path))


def named_in_code(notebook: Notebook) -> set[Path]:
    """The files beside a notebook that its code quotes or imports, and those that they do."""
    folder = notebook.path.parent
    found: set[Path] = set()
    sources = notebook.sources("code")
    while sources:
        source = sources.pop()
        paths = [folder / name for name in _QUOTED.findall(source) if not os.path.isabs(name)]
        for module in _IMPORTED.findall(source):
            package = module != "vlcbo" and (folder / module / "__init__.py").is_file()
            paths += _files_under(folder / module) if package else [folder / f"{module}.py"]
        for path in {_absolute(path) for path in paths if os.path.isfile(path)} - found:
            found.add(path)
            if path.suffix == ".py":
                sources.append(path.read_text("utf-8", "replace"))
    return found


def read_in_place(notebook: Notebook) -> frozenset[Path]:
    """The files that a notebook's code quotes by absolute path. They are watched, but not sent."""
    names = _QUOTED.findall("\n".join(notebook.sources("code")))
    return frozenset(Path(name) for name in names if os.path.isabs(name) and os.path.isfile(name))


def listed(names: Any, grid_folder: Path) -> set[Path]:
    """The files and folders of a run's `inputs` list."""
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"inputs = {names!r} must be a list of files or folders")
    for name in names:
        if not (grid_folder / name).exists():
            raise InputError(f"inputs: there is no {name!r} beside the grid")
    return {file for name in names for file in _files_under(_absolute(grid_folder / name))}


def _track_options(notebook: Notebook) -> list[str] | None:
    """The parameters that the notebook hands to `load_track` with `poses`.

    None if it reads no track, or with values of its own: a check could then refuse a good file.
    """
    nodes: list[ast.AST] = []
    for source in notebook.sources("code"):
        with suppress(SyntaxError):
            nodes += ast.walk(ast.parse(re.sub(r"(?m)^[%!].*", "", source)))
    for node in nodes:
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("load_track"):
            given = {word.arg: ast.unparse(word.value) for word in node.keywords}
            if None in given:  # a table of options
                return [name for name in TRACK_OPTIONS if name in notebook.defaults] or None
            names = [name for name in TRACK_OPTIONS if name in given]
            if all(name in notebook.defaults and name in given[name] for name in names):
                return names
    return None


class Locator:
    """Finds the files that one notebook's parameters name, and checks those that it can read."""

    def __init__(self, notebook: Notebook, grid_folder: Path) -> None:
        self.home = notebook.path.parent
        self.folders = (grid_folder.resolve(), Path.cwd(), self.home)
        code = "\n".join(notebook.sources("code"))
        self.loads_scenario, self.track_options = "load_scenario(" in code, _track_options(notebook)
        self.scenario_file = cache(partial(scenario_file, folder=self.home))
        self.watched = read_in_place(notebook)
        self.lamps: dict[str, set[Path]] = {}

    def _located(self, value: Any, found: set[Path], portable: bool) -> Any:
        if isinstance(value, list):
            return [self._located(item, found, portable) for item in value]
        if isinstance(value, dict):
            return {key: self._located(item, found, portable) for key, item in value.items()}
        if isinstance(value, str) and ("." in value or "/" in value):
            for folder in self.folders:
                if os.path.isfile(path := _absolute(folder / value)):
                    found.add(path)
                    return os.path.relpath(path, self.home) if portable else str(path)
        return value

    def locate(self, parameters: dict[str, Any]) -> tuple[dict[str, Any], set[Path]]:
        """`parameters` with each file named from the notebook's folder, and all files needed."""
        found: set[Path] = set()
        has_scenario = self.loads_scenario and isinstance(parameters.get("scenario"), str)
        if has_scenario:
            file = self.scenario_file(parameters["scenario"])
            if file.is_absolute() and NOTEBOOKS not in _absolute(file).parents:
                parameters = parameters | {"scenario": str(file)}  # a study's own copy
        portable = self._located(parameters, found, portable=True)
        if has_scenario:
            given = [parameters.get(name) for name in ("scenario", "changes", "poses")]
            options = {k: parameters[k] for k in self.track_options or [] if parameters[k]}
            key = json.dumps([given, options])
            if key not in self.lamps:
                path, changes, poses = self._located(given, set(), portable=False)
                path = self.scenario_file(path)
                scenario = load_scenario(path, **changes or {})
                if poses and self.track_options is not None:
                    load_track(poses, scenario, **options)
                # The file's own lamps are read even where a change replaces them.
                lamps = [*scenario.leds.photometry, *load_scenario(path).leds.photometry]
                self.lamps[key] = {_absolute(lamp.source) for lamp in lamps if lamp.source}
            found |= self.lamps[key]
        return portable, found
