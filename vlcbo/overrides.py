"""Let plain papermill set a notebook's parameters from its command line.

papermill passes lists, tables and `-r` values as text, and writes a dotted name as an attribute
of a variable that does not exist. Import this module in the `parameters` cell, or in a cell of
imports above it. papermill injects its values as the next cell, and `apply` converts each to the
type of its default.
"""

import ast
import json
import re
from functools import reduce
from typing import Any

from IPython import get_ipython

from vlcbo import checks
from vlcbo.errors import InputError

_ASSIGNMENT = re.compile(r"^([\w.-]+) = ", re.MULTILINE)
_NOT_FINITE = re.compile(r"float\('(-?inf|nan)'\)")  # the only values that are not literals
_FORMS = {
    bool: ("true or false", "true"),
    int: ("a whole number", "20"),
    float: ("a number", "20"),
    list: ("a list", "'[2, 2, 1]'"),
    dict: ("a table", """'{"receiver": {"fov_deg": 45}}'"""),
}


def _parsed(text: str) -> Any:
    """What `text` spells in JSON or Python; "2,2,1" is a list. Anything else stays text."""
    for read in (json.loads, ast.literal_eval, float):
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
    raise InputError(
        f"{name} = {checks.short_repr(value)} must be {what}, as in -p {name} {example}"
    )


def _assignments(source: str) -> dict[str, Any]:
    """The names and values of a cell in the form that papermill writes; nothing for any other."""
    head, *pieces = _ASSIGNMENT.split(source)
    if head != "# Parameters\n" or not source.endswith("\n"):
        return {}
    try:
        for code in pieces[1::2]:
            ast.literal_eval(_NOT_FINITE.sub("0", code))
    except (ValueError, SyntaxError, TypeError):
        return {}
    return {name: eval(code, {}) for name, code in zip(pieces[::2], pieces[1::2], strict=True)}


def apply(source: str, namespace: dict[str, Any]) -> None:
    """Carry out the assignments of papermill's cell `source`. Dotted names go into `changes`."""
    for name, value in sorted(_assignments(source).items(), key=lambda pair: "." in pair[0]):
        if name.isidentifier():
            namespace[name] = _like(namespace.get(name), name, value)
            continue
        *tables, key = name.split(".")
        if tables and tables[0] in namespace:  # an attribute of the notebook's own object
            setattr(reduce(getattr, tables[1:], namespace[tables[0]]), key, value)
            continue
        if not tables or not isinstance(namespace.get("changes"), dict):
            raise InputError(f"{name} is no parameter of this notebook; see --help-notebook")
        table = namespace["changes"]
        for part in tables:
            if not isinstance(table.setdefault(part, {}), dict):
                raise InputError(f"{name} cannot be set, as {part} is already given as one value")
            table = table[part]
        table[key] = _parsed(value) if isinstance(value, str) else value


def _rewrite_cell(lines: list[str]) -> list[str]:
    # IPython ends `lines` with a newline. The request shows whether the cell had one, as
    # papermill's always has.
    source = shell.get_parent()["content"].get("code", "")
    call = f"__import__('sys').modules[{__name__!r}].apply({source!r}, globals())\n"
    return [call] if _assignments(source) else lines


def _after_cell(result: Any) -> None:
    """Install `_rewrite_cell` for the one cell that follows the first cell with assignments."""
    if _rewrite_cell in shell.input_transformers_post:
        shell.input_transformers_post.remove(_rewrite_cell)
        shell.events.unregister("post_run_cell", _after_cell)
    elif re.search(r"^\w+ *(:.*)?=", result.info.raw_cell, re.MULTILINE):
        shell.input_transformers_post.append(_rewrite_cell)


shell: Any = get_ipython()
if hasattr(shell, "kernel"):
    shell.events.register("post_run_cell", _after_cell)
