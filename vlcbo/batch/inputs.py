"""The files that a grid names. They travel with a point, and a change to one reruns it."""

import itertools
import json
import os
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from vlcbo import checks
from vlcbo.batch.layout import layout, relative
from vlcbo.batch.notebooks import Notebook
from vlcbo.errors import InputError
from vlcbo.files.poses import load_track
from vlcbo.files.scenario import load_scenario, scenario_file
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import read_text
from vlcbo.model.scenario import Scenario

PRIVATE = ".vlcbo"  # the runner's own folder, which marks a results folder
MAX_FILES = 100_000
TRACK_OPTIONS = ("euler", "offset_m", "position_m", "encoding")


@dataclass
class Needs:
    """What a run's notebook reads, besides the files that its parameters name."""

    files: set[Path]
    scenario: bool  # whether its parameter of that name is one of ours
    track_options: Sequence[str] | None  # the parameters that `poses` is read with, if known
    watched: frozenset[Path] = frozenset()  # files that it reads in place
    spoken: str = ""  # text with the names of folders that it may refer to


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
        raise InputError(f"inputs = {checks.brief(names)} must be a list of files or folders")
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


def declared(notebook: Notebook, names: Any, folders: Sequence[Path]) -> Needs:
    """The run's `inputs`, and what the names of the notebook's parameters stand for."""
    defaults = notebook.defaults
    shipped = [path.stem for path in NOTEBOOKS.glob("scenarios/*.toml")]
    return Needs(
        _listed(names, folders, notebook.path.parent),
        "changes" in defaults and defaults.get("scenario") in shipped,
        TRACK_OPTIONS if defaults.keys() >= set(TRACK_OPTIONS) else None,
    )


def _map_text(value: Any, function: Callable[[str], Any]) -> Any:
    """`value` with `function` applied to each text in it."""
    if isinstance(value, list):
        return [_map_text(item, function) for item in value]
    if isinstance(value, dict):
        return {key: _map_text(item, function) for key, item in value.items()}
    return function(value) if isinstance(value, str) else value


class Locator:
    """Finds the files that one run's points need, and checks those that it can read."""

    def __init__(self, notebook: Path, grid_folders: Sequence[Path], needs: Needs) -> None:
        self.notebook, self.home, self.needs = notebook, notebook.parent, needs
        self.folders = (*grid_folders, Path.cwd(), self.home)
        # The folders that the notebook may name. A shipped one reads only what parameters name.
        below = {f.name for p in needs.files for f in p.parents if not self.home.is_relative_to(f)}
        self.spoken = "/".join([needs.spoken, *(() if NOTEBOOKS in notebook.parents else below)])
        # A grid's points share most of their files, so each is looked for and read once.
        self.scenario_file = cache(partial(scenario_file, folder=self.home))
        self.file, self.lamps = cache(self._file), cache(self._lamps)
        self.places = cache(self._places)
        self.tracks: set[str] = set()

    def _file(self, text: str) -> Path | None:
        return _find(text, self.folders, os.path.isfile) if re.search(r"[./\\]", text) else None

    def _lamps(self, request: str) -> tuple[Scenario, set[Path], str]:
        """Check a scenario and its track. Returns it, its lamps' files, and how it names them."""
        given = _map_text(json.loads(request), lambda text: str(self.file(text) or text))
        name, changes, poses, options = given
        scenario = load_scenario(path := self.scenario_file(name), **changes or {})
        track = repr([name, (changes or {}).get("room"), poses, options])
        if poses and self.needs.track_options is not None and track not in self.tracks:
            load_track(poses, scenario, **options)
            self.tracks.add(track)
        # The file's own lamps are read even where a change replaces them.
        lamps = [*scenario.leds.photometry, *load_scenario(path).leds.photometry]
        return scenario, {absolute(lamp.source) for lamp in lamps if lamp.source}, read_text(path)

    def _places(self, found: frozenset[Path], spoken: str) -> tuple[str, dict[Path, str]]:
        files = self.needs.files | found
        places = layout({self.notebook, *files}, self.spoken + spoken)
        return posixpath.dirname(places[self.notebook]), {path: places[path] for path in files}

    def locate(
        self, parameters: dict[str, Any]
    ) -> tuple[dict[str, Any], str, dict[Path, str], Scenario | None]:
        """`parameters` with each file named from the notebook's folder, and the scratch layout.

        That is the place of this folder, and the place of each file that the point needs.
        Last comes the point's scenario, if it is known to have one.
        """
        found: set[Path | None] = set()
        scenario, spoken = None, ""
        if self.needs.scenario and isinstance(parameters.get("scenario"), str):
            file = self.scenario_file(parameters["scenario"])
            if file.is_absolute() and NOTEBOOKS not in absolute(file).parents:
                parameters = parameters | {"scenario": str(file)}  # a study's own copy
            given = [parameters.get(name) for name in ("scenario", "changes", "poses")]
            options = {k: parameters[k] for k in self.needs.track_options or [] if parameters[k]}
            scenario, lamps, spoken = self.lamps(json.dumps([*given, options]))
            found |= lamps
        _map_text(parameters, lambda text: found.add(self.file(text)))
        home, places = self.places(frozenset(filter(None, found)), spoken)

        def portable(text: str) -> str:
            if file := self.file(text):
                return relative(places[file], home)
            is_folder = "\\" in text and _find(text, [self.home], os.path.isdir)
            return text.replace("\\", "/") if is_folder and not os.path.isabs(text) else text

        return _map_text(parameters, portable), home, places, scenario
