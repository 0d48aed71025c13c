"""Find a notebook, and read its parameters without starting a kernel."""

import ast
import json
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vlcbo import checks
from vlcbo.errors import InputError
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.files.text import named, read_text

_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "str": "text",
    "list": "a list",
    "list[float]": "a list of numbers",
    "dict": "a table",
}


@dataclass(frozen=True)
class Notebook:
    """What the runner needs to know of a notebook."""

    path: Path
    content: dict[str, Any]  # the file's JSON
    defaults: dict[str, Any]  # None where the default is not a literal
    types: dict[str, str]  # as annotated, or else as the default suggests; "" for any

    def sources(self, kind: str) -> list[str]:
        """The text of each cell of one kind, "code" or "markdown"."""
        return ["".join(c["source"]) for c in self.content["cells"] if c["cell_type"] == kind]

    @property
    def title(self) -> str:
        heading = re.search(r"^# +(.+)", "\n".join(self.sources("markdown")), re.MULTILINE)
        return heading[1] if heading else self.path.stem

    @property
    def is_section(self) -> bool:
        """Whether it is the notebook of a section of the paper, or a copy under the same name."""
        return (NOTEBOOKS / self.path.name).is_file()

    def checked(self, name: str, value: Any) -> Any:
        """`value` as parameter `name` takes it. papermill would only warn of a wrong name."""
        checks.choice(f"parameter of {self.path.stem}", name, self.defaults)
        try:
            return _converted(value, self.types[name])
        except TypeError:
            kinds = [kind for kind in _alternatives(self.types[name]) if kind != "None"]
            kinds = [kind for kind in kinds if kind != "int" or "float" not in kinds]
            wanted = " or ".join(_TYPE_WORDS.get(kind, f"of type {kind}") for kind in kinds)
            raise InputError(f"{name} = {checks.short_repr(value)} must be {wanted}") from None


def _alternatives(annotation: str) -> list[str]:
    return re.split(r" \| (?![^\[]*\])", annotation)


def _converted(value: Any, annotation: str) -> Any:
    """`value` if it fits `annotation`. A whole number becomes a float where one is expected."""
    for kind in _alternatives(annotation):
        base, _, inner = kind.partition("[")
        if base not in _TYPE_WORDS and base != "None":
            return value  # TOML has no such type, so it is not checked
        if base == "list" and isinstance(value, list):
            return [_converted(item, inner[:-1]) for item in value]
        if base == "float" and type(value) is int:
            return float(value)
        if type(value).__name__ == base:
            return value
    raise TypeError


def _type_name(node: ast.expr) -> str:
    """An annotation in the one spelling that `_converted` reads. A grid gives a tuple as a list."""
    match node:
        case ast.BinOp(left, ast.BitOr(), right):
            return f"{_type_name(left)} | {_type_name(right)}"
        case ast.Subscript(outer, inner):
            base, items = (
                _type_name(outer),
                inner.elts if isinstance(inner, ast.Tuple) else [inner],
            )
            if base == "Literal":
                return " | ".join(type(getattr(item, "value", 0)).__name__ for item in items)
            kinds = " | ".join(dict.fromkeys(k for k in map(_type_name, items) if k != "..."))
            spellings = {"Optional": f"{kinds} | None", "Union": kinds, "list": f"list[{kinds}]"}
            return spellings.get(base, base)
    name = ast.unparse(node).removeprefix("typing.")
    return "list" if name.lower() in ("list", "tuple", "sequence") else name.replace("Dict", "dict")


def _type_of_default(default: Any) -> str:
    if isinstance(default, tuple):
        return "list"
    name = type(default).__name__
    # A default such as `pitch_deg = 30` must allow 22.5.
    return "int | float" if name == "int" else name if name in _TYPE_WORDS else ""


def check_plain(name: str, value: Any) -> None:
    """Refuse what TOML can hold and a notebook parameter cannot: dates, NaN and infinity."""
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            check_plain(name, item)
    elif isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{name} is too large a number; the limit is 1e301")
    elif not isinstance(value, str | int) and not (
        isinstance(value, float) and math.isfinite(value)
    ):
        raise InputError(f"{name} = {value} must be a finite number, text, true, false or a list")


def _notebook_folders(grid_folders: list[Path]) -> list[Path]:
    """Beside the grid, one folder up, the current folder, and last those of the shipped ones."""
    roots = [root for folder in grid_folders for root in (folder, folder.parent)]
    roots += [Path(), Path("notebooks"), NOTEBOOKS]
    return [folder for root in roots for folder in (root, root / "beyond")]


def notebook_names(grid_folders: list[Path]) -> list[str]:
    """The notebooks that `find_notebook` knows by their names alone."""
    folders = _notebook_folders(grid_folders)
    return sorted({path.stem for folder in folders for path in folder.glob("*.ipynb")})


def find_notebook(name: str, grid_folders: list[Path]) -> Path | None:
    """The notebook with this name or path, in the first folder that has it."""
    file = name.replace("\\", "/").removesuffix(".ipynb") + ".ipynb"
    for folder in _notebook_folders(grid_folders):
        if os.path.isfile(folder / file):
            return (folder / file).resolve()
    return None


def read_notebook(path: Path) -> Notebook:
    """Parse the cell that is tagged `parameters`, if there is one."""
    with named(path):
        try:
            content = json.loads(text := read_text(path))
            tagged = [c for c in content["cells"] if "parameters" in c["metadata"].get("tags", [])]
            lines = "".join(tagged[0]["source"]).splitlines() if tagged else []
            statements = ast.parse("\n".join(x for x in lines if not x.startswith(("%", "!")))).body
        except SyntaxError as error:
            raise InputError(f"its parameters cell is not valid Python: {error}") from None
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"not a Jupyter notebook; it begins {checks.short_repr(text[:40])}"
            ) from None
    defaults, types = {}, {}
    for statement in statements:
        match statement:
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                declared = _type_name(annotation)
            case ast.Assign([ast.Name(name)], value):
                declared = ""
            case _:
                continue
        try:
            default = ast.literal_eval(value)
            defaults[name] = json.loads(json.dumps(default, allow_nan=False))
        except (ValueError, TypeError):
            default = defaults[name] = None
        types[name] = declared or _type_of_default(default)
    return Notebook(path, content, defaults, types)
