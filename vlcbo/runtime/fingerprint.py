"""A digest of everything that a compiled function is made from.

numba renews its cache when a function's own file changes. It does not notice a change to a function
that is called, or to a constant that is read, although both end up in the machine code. So the
names in the function are followed here, to whichever module they lead.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

DIGITS = 8  # of the digest; it only has to tell one version of a function from the next

# numba has its own code for these libraries, and renews its cache when it is upgraded.
_BUILT_INTO_NUMBA = ("builtins", "math", "numpy")


def fingerprint(function: Callable[..., Any], *options: Any) -> str:
    """`DIGITS` hexadecimal digits, which change if `function` or anything that it uses does.

    The compiler's `options` are part of the digest too.
    """
    digest = hashlib.sha256()
    for ingredient in _ingredients((function, options), seen=set()):
        digest.update(ingredient)
    return digest.hexdigest()[:DIGITS]


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """What the compiler takes from `value`, as bytes that are the same in every process."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode()
        yield value.tobytes()
    elif isinstance(value, tuple):
        for entry in value:
            yield from _ingredients(entry, seen)
    elif isinstance(value, int | float | complex | str | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, type):  # compiled code can only build a named tuple
        yield repr(getattr(value, "_fields", value.__name__)).encode()
        yield from _ingredients(tuple(getattr(value, "_field_defaults", {}).values()), seen)
    elif callable(value):
        function = inspect.unwrap(value)
        if isinstance(function, FunctionType) and function not in seen:
            seen.add(function)
            yield from _function_ingredients(function, seen)


def _function_ingredients(function: FunctionType, seen: set[Any]) -> Iterator[bytes]:
    """A function's source file, its default arguments, and the globals that it reads."""
    if _is_built_into_numba(function.__module__):
        return
    with suppress(OSError):  # a function with no source file cannot be cached at all
        yield Path(function.__code__.co_filename).read_bytes()
    yield from _ingredients(function.__defaults__, seen)
    names = sorted(set(_names_in(function.__code__)))
    for value in _values_of(names, function.__globals__, modules=set()):
        yield from _ingredients(value, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` names, also in its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _values_of(names: list[str], scope: dict[str, Any], modules: set[ModuleType]) -> Iterator[Any]:
    """What the `names` stand for in `scope`, and in any module that they name: `cells.split`."""
    for name in names:
        if name not in scope:
            continue
        value = scope[name]
        if not isinstance(value, ModuleType):
            yield value
        elif value not in modules and not _is_built_into_numba(value.__name__):
            modules.add(value)
            yield from _values_of(names, vars(value), modules)


def _is_built_into_numba(module_name: str) -> bool:
    return module_name.partition(".")[0] in _BUILT_INTO_NUMBA
