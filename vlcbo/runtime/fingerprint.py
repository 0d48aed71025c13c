"""A digest of everything that a compiled function is made from.

numba renews its cache when a function's own file changes. It does not notice a change to a function
that is called, or to a constant that is read, although both end up in the machine code. So the
names in the function are followed here, to whichever module or closure they lead.

The digest is taken from the loaded objects, as numba's machine code is. It is not taken from source
files, which can be edited after they were imported. In doubt a value is included: a digest that
changes for nothing costs only time.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from enum import EnumType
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
    description = _Describer().describe((function, options), names=[])
    return hashlib.sha256(repr(description).encode()).hexdigest()[:DIGITS]


class _Describer:
    """Turns a value into nested lists of plain data, which are the same in every process."""

    def __init__(self) -> None:
        self._function_numbers: dict[FunctionType, int] = {}  # each is described only once
        self._seen_modules: set[tuple[ModuleType, tuple[str, ...]]] = set()  # imports form cycles

    def describe(self, value: Any, names: list[str]) -> Any:
        """What the compiler takes from `value`. From a module, that is the attributes `names`."""
        if isinstance(value, ModuleType):
            return self._module(value, names)
        if isinstance(value, type):
            return self._class(value)
        if callable(value) and _is_built_into_numba(getattr(value, "__module__", None) or ""):
            return [value.__module__, getattr(value, "__name__", None) or repr(value)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if hasattr(value, "__wrapped__"):  # a `Kernel`, or one of numba's own functions
            return self.describe(value.__wrapped__, names)
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, np.ndarray):
            return [repr(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, tuple):
            return [self._class(type(value)), *(self.describe(v, names) for v in value)]
        if isinstance(value, frozenset):  # as in `x in {1, 2}`; its order can differ between runs
            return sorted(map(repr, value))
        return repr(value)

    def _function(self, function: FunctionType) -> Any:
        """A function's code and default arguments, and what it reads from outside itself."""
        if function in self._function_numbers:
            return self._function_numbers[function]
        self._function_numbers[function] = len(self._function_numbers)

        names = sorted(set(_names_in(function.__code__)))
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        keyword_defaults = tuple((function.__kwdefaults__ or {}).items())
        return [
            self._code(function.__code__),
            self.describe((function.__defaults__, keyword_defaults, closure), names),
            self._scope(function.__globals__, names),
        ]

    def _code(self, code: CodeType) -> Any:
        """Bytecode and the tables that it indexes. Comments and line numbers are not among them."""
        return [
            code.co_code,
            code.co_exceptiontable,
            code.co_argcount,
            code.co_varnames,
            code.co_names,
            [self.describe(constant, names=[]) for constant in code.co_consts],
        ]

    def _module(self, module: ModuleType, names: list[str]) -> Any:
        """The attributes of `module` that are among `names`, such as `halves` in `cells.halves`."""
        visit = (module, tuple(names))
        if _is_built_into_numba(module.__name__) or visit in self._seen_modules:
            return module.__name__
        self._seen_modules.add(visit)
        return [module.__name__, self._scope(vars(module), names)]

    def _class(self, kind: type) -> Any:
        """What compiled code can use of a class: an enum's members, or a named tuple's fields."""
        if isinstance(kind, EnumType):
            return repr(kind.__members__)
        defaults = getattr(kind, "_field_defaults", {})
        return [kind.__name__, getattr(kind, "_fields", ()), self._scope(defaults, list(defaults))]

    def _scope(self, scope: dict[str, Any], names: list[str]) -> Any:
        """Each of `names` that is in `scope`, with its value."""
        return [[name, self.describe(scope[name], names)] for name in names if name in scope]


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` names, also in its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_built_into_numba(module_name: str) -> bool:
    """Whether numba replaces the functions of this module with its own."""
    return module_name.partition(".")[0] in _BUILT_INTO_NUMBA
