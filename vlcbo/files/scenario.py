"""Read a scenario from TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.files.photometry import load_photometry
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import PathName, as_path, named, read_toml
from vlcbo.model.lamps import Photometry
from vlcbo.model.scenario import Scenario


def scenario_file(name: PathName, folder: Path = Path()) -> Path:
    """The file that `name` stands for. A bare name is a study's own scenario, or a shipped one."""
    path = as_path(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    roots = NOTEBOOKS, folder / "notebooks", folder / "..", folder  # the last one wins
    known = {file.stem: file for root in roots for file in sorted(root.glob("scenarios/*.toml"))}
    try:
        return known[checks.choice("scenario", str(name), known)]
    except InputError as error:
        raise InputError(f"{error}, or the path of a .toml file") from None


def load_scenario(path: PathName, /, **changes: Mapping[str, Any]) -> Scenario:
    """The scenario in a TOML file, or the shipped "paper", "textbook", "office" or "corridor".

    An omitted key keeps the paper's value; docs/files.md lists them. `changes` then apply as in
    `Scenario.replace`, and may name photometric files.
    """
    file = scenario_file(path)
    with named(path):
        scenario = Scenario.paper().replace(**_with_lamps(read_toml(file), file.parent))
    return scenario.replace(**_with_lamps(changes, Path()))


def _with_lamps(sections: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """`sections`, with each file name under `leds.photometry` replaced by what it holds."""
    leds = sections.get("leds")
    if not isinstance(leds, Mapping) or not leds.get("photometry"):
        return sections
    given = leds["photometry"]
    names = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str | Path | Photometry) for name in names):
        raise InputError(
            f"leds.photometry = {checks.short_repr(given)} must be a file name, or one for each LED"
        )
    files = {name for name in names if not isinstance(name, Photometry)}
    lamps = {name: load_photometry(folder / str(name).replace("\\", "/")) for name in files}
    return {**sections, "leds": {**leds, "photometry": [lamps.get(name, name) for name in names]}}
