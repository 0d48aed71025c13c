"""The units that a pose file may use, and how it may spell them."""

from __future__ import annotations

import math
import re
import unicodedata

PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
PER_DEGREE = {"deg": 1, "rad": math.pi / 180}
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ticks": 10**7}

SPELLINGS = {
    "m": "m|metres?|meters?",
    "cm": "cm|centimetres?|centimeters?",
    "mm": "mm|millimetres?|millimeters?",
    "deg": "deg|degrees?|°",
    "rad": "rad|radians?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "us|μs|usec|micros|microseconds?",
    "ns": "ns|nsec|nanos|nanoseconds?",
    "ticks": "ticks",
}
_UNIT = re.compile("|".join(f"(?P<{unit}>{words})" for unit, words in SPELLINGS.items()))
# No column is read in these, but a file that states one must not be read in another.
_OTHER_UNIT = re.compile(
    "km|dm|[uμ]m|in|inch(es)?|ft|feet|foot|min|minutes?|h|hours?|mrad|grad|gon|rev|turns"
)


def column_key(cell: str) -> str:
    """A column's name without case, spaces or brackets: "Yaw (deg)" is yaw_deg."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("°", " deg")
    words = re.findall(r"[^\W_]+", text)
    return "_".join(words)


def unit_named(cell: str) -> str:
    """The key in `SPELLINGS` of a cell that holds only a unit; otherwise empty."""
    match = _UNIT.fullmatch(column_key(cell))
    return str(match.lastgroup) if match else ""


def stated_unit(cell: str) -> str:
    """As `unit_named`, but also for the units that cannot be read, such as inches."""
    key = column_key(cell)
    return key if _OTHER_UNIT.fullmatch(key) else unit_named(key)


def with_units(names: list[str], row_of_units: list[str]) -> list[str]:
    """`names`, each with the unit that stands below it, unless it states one itself."""
    completed = list(names)
    for k, (name, cell) in enumerate(zip(names, row_of_units, strict=False)):
        unit = unit_named(cell)
        last_word = column_key(name).split("_")[-1]
        if unit and not unit_named(last_word):
            completed[k] = f"{name}_{unit}"
    return completed
