"""Readers of users' files, and the one way in which tables are written."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    if name == "poses":  # a promised path, which must work after a plain `import vlcbo`
        return import_module("vlcbo.files.poses")
    raise AttributeError(f"module 'vlcbo.files' has no attribute {name!r}")
