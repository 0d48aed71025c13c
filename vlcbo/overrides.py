"""Let plain papermill set a notebook's parameters from its command line.

papermill passes lists, tables and `-r` values as text, and writes a dotted name as an attribute
of a variable that does not exist. Importing this module in the `parameters` cell hands the cell
that papermill injects to `apply`, while the defaults are still there to tell each type.
"""

import ast
import json
import re
from typing import Any

from IPython import get_ipython

from vlcbo import checks
from vlcbo.errors import InputError

_ASSIGNMENT = re.compile(r"^([^\s#=\])}][^=\n]*?) = ", re.MULTILINE)
_HEAD = "# Parameters\n"
_FORMS = {
    bool: ("true or false", "true"),
    int: ("a whole number", "20"),
    float: ("a number", "20"),
    list: ("a list", "'[2, 2, 1]'"),
    dict: ("a table", """'{"receiver": {"fov_deg": 45}}'"""),
}


def _parsed(text: str) -> Any:
    """What `text` spells in JSON or Python; "2,2,1" is a list. Anything else stays text."""
    for read in (json.loads, ast.literal_eval):
        try:
            value = read(text.strip())
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        return list(value) if isinstance(value, tuple) else value
    return text


def _like(default: Any, name: str, value: Any) -> Any:
    """`value`, read as the type of `default` if it came as text."""
    kind = type(default)
    if not isinstance(value, str) or kind not in _FORMS:
        return value
    found = _parsed(value) if value.strip() or kind not in (list, dict) else kind()
    if type(found) is kind or (kind is float and type(found) in (int, list)):
        return found
    what, example = _FORMS[kind]
    raise InputError(f"{name} = {checks.brief(value)} must be {what}, as in -p {name} {example}")


def _assignments(source: str) -> dict[str, Any]:
    """The names and values of a cell that papermill wrote; nothing for any other cell."""
    head, *pieces = _ASSIGNMENT.split(source)
    try:
        values = [ast.literal_eval(code) for code in pieces[1::2]] if head == _HEAD else []
    except (ValueError, SyntaxError):
        return {}
    return dict(zip(pieces[::2], values, strict=False))


def apply(source: str, namespace: dict[str, Any]) -> None:
    """Carry out the assignments of papermill's cell `source`. Dotted names go into `changes`."""
    for name, value in sorted(_assignments(source).items(), key=lambda pair: "." in pair[0]):
        if name.isidentifier():
            namespace[name] = _like(namespace.get(name), name, value)
            continue
        *tables, key = name.split(".")
        if not tables or not isinstance(namespace.get("changes"), dict):
            raise InputError(f"{name} is no parameter of this notebook; see --help-notebook")
        table = namespace["changes"]
        for part in tables:
            if not isinstance(table.setdefault(part, {}), dict):
                raise InputError(f"{name} cannot be set, as {part} is already given as one value")
            table = table[part]
        table[key] = _parsed(value) if isinstance(value, str) else value


def _intercept(lines: list[str]) -> list[str]:
    source = "".join(lines)
    call = f"__import__('sys').modules[{__name__!r}].apply({source!r}, globals())\n"
    return [call] if _assignments(source) else lines


if shell := get_ipython():
    shell.input_transformers_post.append(_intercept)
