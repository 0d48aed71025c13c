"""Where a point's files stand in its scratch folder, in names that every system reads alike."""

import posixpath
from collections.abc import Iterable
from functools import cache
from pathlib import PurePath
from typing import TypeVar

P = TypeVar("P", bound=PurePath)

# Windows allows a path 260 characters; the temporary folder and the outputs need the rest.
MAX_LENGTH = 110


def layout(paths: Iterable[P], spoken: str = "") -> dict[P, str]:
    """A relative name with forward slashes for each absolute path.

    The whole path is mirrored, so that files keep their neighbours and no `..` leads out. A drive
    becomes a folder. If that is too long, each folder whose name is not in `spoken` gets a number.
    """
    paths = sorted(paths)
    shorten = any(len(str(path)) > MAX_LENGTH for path in paths)
    numbers: dict[PurePath, dict[PurePath, int]] = {}

    @cache  # also gives one spelling to a Windows folder that has two
    def name(folder: PurePath) -> str:
        if folder.name and (not shorten or folder.name in spoken):
            return folder.name
        siblings = numbers.setdefault(folder.parent if folder.name else PurePath(), {})
        return f"_{siblings.setdefault(folder, len(siblings))}"

    return {path: "/".join([*map(name, reversed(path.parents)), path.name]) for path in paths}


def relative(place: str, folder: str) -> str:
    """The way from `folder` to `place`, both of one layout."""
    return posixpath.relpath(f"/{place}", f"/{folder}")
