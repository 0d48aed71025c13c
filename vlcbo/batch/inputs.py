"""Find and check the input files of a point, and give each a path in its scratch folder."""

import itertools
import json
import os
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePath
from typing import Any, TypeVar

from vlcbo import checks
from vlcbo.batch.notebooks import Notebook
from vlcbo.errors import InputError
from vlcbo.files.conventions import OPTIONS, OPTIONS_OF_LAYOUT
from vlcbo.files.poses import load_track
from vlcbo.files.scenario import load_scenario, scenario_file
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import read_text
from vlcbo.model.scenario import Scenario

P = TypeVar("P", bound=PurePath)

PRIVATE = ".vlcbo"  # the runner's own folder, which marks a results folder
MAX_FILES = 100_000
MAX_LENGTH = 110  # of an input's path: Windows allows 260, with the scratch folder and outputs
TRACK_OPTIONS = (*OPTIONS, *OPTIONS_OF_LAYOUT)
_QUOTED = re.compile(r"""["']([^"'\n]+\.\w+)["']""")
_IMPORTED = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_TRACK_CALL = re.compile(r"^[^#\n]*load_track\(((?:[^()]|\([^()]*\))*)\)", re.MULTILINE)


def layout(paths: Iterable[P], references: str = "") -> dict[P, str]:
    """A relative name with forward slashes for each absolute path.

    The whole path is mirrored, so that files keep their neighbours and no `..` leads out. A drive
    becomes a folder. If that is too long, folders not named in `references` are numbered.
    """
    paths = sorted(paths)
    shorten = any(len(str(path)) > MAX_LENGTH for path in paths)
    numbers: dict[PurePath, dict[PurePath, int]] = {}

    @cache  # also gives one spelling to a Windows folder that has two
    def name(folder: PurePath) -> str:
        if folder.name and (not shorten or folder.name in references):
            return folder.name
        siblings = numbers.setdefault(folder.parent if folder.name else PurePath(), {})
        return f"_{siblings.setdefault(folder, len(siblings))}"

    return {path: "/".join([*map(name, reversed(path.parents)), path.name]) for path in paths}


def relative(place: str, folder: str) -> str:
    """The way from `folder` to `place`, both of one layout."""
    return posixpath.relpath(f"/{place}", f"/{folder}")


def _walk(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The file `path`, or those below it, without hidden folders, caches and results."""
    if path.is_file():
        yield path
    elif path.is_dir() and (real := path.resolve()) not in above:  # a link may lead back up
        with suppress(PermissionError):
            for child in path.iterdir():
                hidden = child.name.startswith((".", "__")) or os.path.isdir(child / PRIVATE)
                if not hidden or child.is_file():
                    yield from _walk(child, above | {real})


def files_under(path: Path) -> set[Path]:
    found = set(itertools.islice(_walk(path), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path} holds more than {MAX_FILES:,} files, the limit for an input")
    return found


def _find(name: str, folders: Sequence[Path], test: Callable[[Path], bool]) -> Path | None:
    """`name` in the first of `folders` that has it. It may be spelled as on Windows."""
    paths = (folder / text for text in (name, name.replace("\\", "/")) for folder in folders)
    return next(filter(test, map(absolute, paths)), None)


def absolute(path: Path) -> Path:
    """Without `..`, but with its links left alone, so that each file keeps its neighbours."""
    return Path(os.path.abspath(path))


def _listed(names: Any, folders: Sequence[Path], home: Path) -> set[Path]:
    """The files and folders of a run's `inputs` list, for the notebook in `home`."""
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"inputs = {checks.short_repr(names)} must be a list of files or folders")
    found = set()
    for name in names:
        if not (path := _find(name, folders, os.path.exists)):
            raise InputError(f"inputs: there is no {name!r} beside the grid")
        found |= files_under(path)
    # What is reached through a link to the notebook's folder must still stand beside the notebook.
    links = {f for f in {f for path in found for f in path.parents} if f.resolve() == home}
    return {
        next((home / path.relative_to(f) for f in path.parents if f in links), path)
        for path in found
    }


def _map_text(value: Any, function: Callable[[str], Any]) -> Any:
    """`value` with `function` applied to each text in it."""
    if isinstance(value, list):
        return [_map_text(item, function) for item in value]
    if isinstance(value, dict):
        return {key: _map_text(item, function) for key, item in value.items()}
    return function(value) if isinstance(value, str) else value


class Inputs:
    """The input files of one run: its `inputs` list, and what its parameters and its code name.

    A file name among the `typed` values, those of the command line, is not the grid's. It is
    looked for in the current folder first.
    """

    def __init__(
        self, notebook: Notebook, listed: Any, grid_folders: Sequence[Path], typed: list[Any]
    ) -> None:
        self.notebook = notebook
        self.home = notebook.path.parent
        defaults = notebook.defaults
        self.typed: set[str] = set()
        _map_text(typed, self.typed.add)
        self.folders = (*grid_folders, Path.cwd(), self.home)
        self.files = _listed(listed, grid_folders, self.home)
        self.watched: frozenset[Path] = frozenset()  # read in place, by an absolute path
        shipped = [path.stem for path in NOTEBOOKS.glob("scenarios/*.toml")]
        self.loads_scenario = "changes" in defaults and defaults.get("scenario") in shipped
        # The parameters with which the notebook reads `poses`, if they are known.
        declared = [name for name in TRACK_OPTIONS if name in defaults]
        self.track_options = declared if defaults.keys() >= set(OPTIONS) else None
        self.scan_code(code := "\n".join(notebook.sources("code")))
        # The folders that the notebook may name. A shipped one reads only what parameters name.
        below = {f.name for p in self.files for f in p.parents if not self.home.is_relative_to(f)}
        self.references = "/".join([code, *(() if NOTEBOOKS in notebook.path.parents else below)])
        # A grid's points share most of their files, so each is looked for and read once.
        self.scenario_file = cache(partial(scenario_file, folder=self.home))
        self.file, self.scenario = cache(self._file), cache(self._scenario)
        self.places = cache(self._places)
        self.tracks: set[str] = set()

    def scan_code(self, code: str) -> None:
        """Add what the code quotes, imports and loads, for a notebook that does not declare it."""
        sources, found = [code], set[Path]()
        while sources:
            source = sources.pop()
            paths = [self.home / n for n in _QUOTED.findall(source) if not os.path.isabs(n)]
            for module in _IMPORTED.findall(source):
                is_package = module != "vlcbo" and (self.home / module / "__init__.py").is_file()
                paths += files_under(self.home / (module if is_package else f"{module}.py"))
            new = {absolute(path) for path in paths if os.path.isfile(path)} - found
            found |= new
            sources += [path.read_text("utf-8", "replace") for path in new if path.suffix == ".py"]
        self.files |= found
        quoted = filter(os.path.isabs, _QUOTED.findall(code))
        self.watched = frozenset(map(Path, filter(os.path.isfile, quoted)))
        self.loads_scenario |= "load_scenario(" in code
        if (call := _TRACK_CALL.search(code)) and "**" not in call[1]:
            given = dict(re.findall(rf"\b({'|'.join(TRACK_OPTIONS)})\s*=\s*(\w*)", call[1]))
            # If an option is no parameter, its value is unknown and the file cannot be checked.
            known = all(k == v and k in self.notebook.defaults for k, v in given.items())
            self.track_options = [*given] if known else None

    def _file(self, text: str) -> Path | None:
        folders = (Path.cwd(), *self.folders) if text in self.typed else self.folders
        return _find(text, folders, os.path.isfile) if re.search(r"[./\\]", text) else None

    def _scenario(self, request: str) -> tuple[Scenario, set[Path], str]:
        """Check a scenario and its track. Returns it, its lamps' files, and its file's text."""
        given = _map_text(json.loads(request), lambda text: str(self.file(text) or text))
        name, changes, poses, options = given
        scenario = load_scenario(path := self.scenario_file(name), **changes or {})
        track = repr([name, (changes or {}).get("room"), poses, options])
        if poses and self.track_options is not None and track not in self.tracks:
            load_track(poses, scenario, **options)
            self.tracks.add(track)
        # The file's own lamps are read even where a change replaces them.
        lamps = [*scenario.leds.photometry, *load_scenario(path).leds.photometry]
        return scenario, {absolute(lamp.source) for lamp in lamps if lamp.source}, read_text(path)

    def _places(self, found: frozenset[Path], references: str) -> tuple[str, dict[Path, str]]:
        files = self.files | found
        places = layout({self.notebook.path, *files}, self.references + references)
        return posixpath.dirname(places[self.notebook.path]), {path: places[path] for path in files}

    def locate(
        self, parameters: dict[str, Any]
    ) -> tuple[dict[str, Any], str, dict[Path, str], Scenario | None]:
        """`parameters` with each file named from the notebook's folder, and the scratch layout.

        That is the place of this folder, and the place of each file that the point needs.
        Last comes the point's scenario, if it is known to have one.
        """
        found: set[Path | None] = set()
        scenario, references = None, ""
        if self.loads_scenario and isinstance(parameters.get("scenario"), str):
            file = self.scenario_file(parameters["scenario"])
            if file.is_absolute() and NOTEBOOKS not in absolute(file).parents:
                parameters = parameters | {"scenario": str(file)}  # a study's own copy
            given = [parameters.get(name) for name in ("scenario", "changes", "poses")]
            options = {k: parameters[k] for k in self.track_options or [] if parameters[k]}
            scenario, lamps, references = self.scenario(json.dumps([*given, options]))
            found |= lamps
        _map_text(parameters, lambda text: found.add(self.file(text)))
        home, places = self.places(frozenset(filter(None, found)), references)

        def portable(text: str) -> str:
            if file := self.file(text):
                return relative(places[file], home)
            is_folder = "\\" in text and _find(text, [self.home], os.path.isdir)
            return text.replace("\\", "/") if is_folder and not os.path.isabs(text) else text

        return _map_text(parameters, portable), home, places, scenario
