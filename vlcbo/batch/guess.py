"""The fallback for notebooks that declare too little: what their source suggests that they read.

Studies written for the first release rely on it. No shipped notebook does.
"""

import os
import re
from pathlib import Path

from vlcbo.batch.inputs import TRACK_OPTIONS, Needs, absolute, files_under
from vlcbo.batch.notebooks import Notebook

_QUOTED = re.compile(r"""["']([^"'\n]+\.\w+)["']""")
_IMPORTED = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_TRACK_CALL = re.compile(r"^[^#\n]*load_track\(((?:[^()]|\([^()]*\))*)\)", re.MULTILINE)


def add_from_source(needs: Needs, notebook: Notebook) -> None:
    """Add the files that the code, and the code beside it, quotes or imports, and its checks."""
    folder, code = notebook.path.parent, "\n".join(notebook.sources("code"))
    sources, found = [code], set[Path]()
    while sources:
        source = sources.pop()
        paths = [folder / name for name in _QUOTED.findall(source) if not os.path.isabs(name)]
        for module in _IMPORTED.findall(source):
            package = module != "vlcbo" and (folder / module / "__init__.py").is_file()
            paths += files_under(folder / module) if package else [folder / f"{module}.py"]
        new = {absolute(path) for path in paths if os.path.isfile(path)} - found
        found |= new
        sources += [path.read_text("utf-8", "replace") for path in new if path.suffix == ".py"]
    needs.files |= found
    quoted = filter(os.path.isabs, _QUOTED.findall(code))
    needs.watched = frozenset(map(Path, filter(os.path.isfile, quoted)))
    needs.spoken = code
    needs.scenario |= "load_scenario(" in code
    if (call := _TRACK_CALL.search(code)) and "**" not in call[1]:
        given = dict(re.findall(rf"\b({'|'.join(TRACK_OPTIONS)})\s*=\s*(\w*)", call[1]))
        # With values of the notebook's own, a check could refuse a good file.
        plain = all(name == value and name in notebook.defaults for name, value in given.items())
        needs.track_options = [*given] if plain else None
