"""Read a scenario from TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.files.photometry import load_photometry
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import PathName, named, read_toml
from vlcbo.model.scenario import Scenario


def scenario_file(name: PathName) -> Path:
    """The file that `name` stands for: itself, or the shipped scenario of that bare name."""
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    shipped = {file.stem: file for file in sorted((NOTEBOOKS / "scenarios").glob("*.toml"))}
    try:
        return shipped[checks.choice("scenario", str(name), shipped)]
    except InputError as error:
        raise InputError(f"{error}, or the path of a .toml file") from None


def load_scenario(path: PathName, /, **changes: Mapping[str, Any]) -> Scenario:
    """The scenario in a TOML file, or the shipped "paper", "office" or "corridor".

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
    if not all(isinstance(name, str | Path) for name in names):
        raise InputError(
            f"leds.photometry = {checks.brief(given)} must be a file name, or one for each LED"
        )
    lamps = {
        name: load_photometry(folder / str(name).replace("\\", "/"))
        for name in dict.fromkeys(names)
    }
    return {**sections, "leds": {**leds, "photometry": [lamps[name] for name in names]}}
