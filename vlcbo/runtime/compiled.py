"""The one way in which the solvers' inner loops are compiled."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = b"".join(
    path.read_bytes() for path in sorted((Path(__file__).parents[1] / "solvers").rglob("*.py"))
)
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def compiled(function: F) -> F:
    """Compile `function` at its first call, and keep the machine code on disk if possible."""
    # numba renews its cache when the function's own file changes, but not when a callee's does.
    # It names cache files after the function, so a digest in that name covers the whole folder.
    function.__qualname__ += f"_{_DIGEST}"
    kernel: Any = numba.njit(function, error_model="numpy", nogil=True)
    with contextlib.suppress(RuntimeError):  # no writable folder: compile in each process
        kernel.enable_caching()
    return kernel
