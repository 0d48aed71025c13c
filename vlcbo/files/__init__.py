"""Readers of users' files, and the one way in which tables are written.

- `poses` reads pose files and recordings. `reader` lists the stages, and the module of each.
- `scenario` reads a room from TOML.
- `photometry` reads lamps, through `ies` and `eulumdat`.
- `tables` and `designs` write CSV.
- `text` handles paths and encodings for all of them.
"""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """Import `poses` when it is first used."""
    if name == "poses":  # a promised path, which must work after a plain `import vlcbo`
        return import_module("vlcbo.files.poses")
    raise AttributeError(f"module 'vlcbo.files' has no attribute {name!r}")
