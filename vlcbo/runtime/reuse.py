"""Let the points of one run reuse a result that is the same for all of them.

A sweep over the phone's pose judges the claims on the same random poses at each point. So the
runner gives its kernels a private folder, which it deletes at the end. Without that folder, as in
JupyterLab or on a cluster, everything is computed.
"""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

FOLDER_VARIABLE = "VLCBO_REUSE_FOLDER"

T = TypeVar("T")


def once_in_run(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, or what an earlier point of this run got from that call.

    The result must depend on nothing but the arguments, and both must be fit for pickling.
    """
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return function(*arguments)

    call = pickle.dumps([function, *map(_value_of, arguments)])
    path = Path(folder, hashlib.sha256(call).hexdigest())
    with suppress(OSError):
        return pickle.loads(path.read_bytes())

    result = function(*arguments)
    with suppress(OSError):  # a full disk costs only time
        staged = path.with_suffix(f".{os.getpid()}")  # another kernel must not read half a file
        staged.write_bytes(pickle.dumps(result))
        staged.replace(path)
    return result


def _value_of(argument: Any) -> Any:
    """A dataclass as its fields alone, since what it has cached so far would change its pickle."""
    return astuple(argument) if is_dataclass(type(argument)) else argument
