"""Columns that have no header: recognise TUM and KITTI, or say what the columns look like."""

from contextlib import suppress

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.columns import MATRIX, OWN, QUATERNION
from vlcbo.files.conventions import is_rotation

FORMS = {
    "TUM": ["timestamp", "tx", "ty", "tz", *QUATERNION],
    "KITTI": [*MATRIX[:3], "x_m", *MATRIX[3:6], "y_m", *MATRIX[6:], "z_m"],
}
UNIT_TOLERANCE = 0.05  # of a quaternion's length


def _table(rows: list[list[str]]) -> Array:
    """The rows as numbers, with NaN for any other cell. It has at most 100 columns."""
    table = np.full((len(rows), min(max(map(len, rows)), 100)), np.nan)
    for numbers, row in zip(table, rows, strict=True):
        for k, cell in enumerate(row[:100]):
            with suppress(ValueError):
                numbers[k] = float(cell.replace(",", ".").replace("−", "-"))
    return table.clip(-1e100, 1e100)


def _attitude(table: Array) -> tuple[int, list[str], str]:
    """The first column of what looks like an attitude, names from there on, and its description."""
    width = table.shape[1]
    for names in (FORMS["KITTI"], [*MATRIX]):
        for first in range(width - len(names) + 1):
            part = table[:, [first + names.index(name) for name in MATRIX]]
            if len(part := part[np.isfinite(part).all(axis=1)]) and is_rotation(part).mean() > 0.5:
                return first, names, "hold a rotation matrix"
    errors = {}
    for first in reversed(range(width - 3)):
        length = np.linalg.norm(table[:, first : first + 4], axis=1)
        if (length := length[length > 1e-9]).size:  # without lost frames
            errors[first] = max(float(np.percentile(abs(length - 1), 90)), 1e-3)
    if not errors or errors[first := min(errors, key=errors.__getitem__)] > UNIT_TOLERANCE / 3:
        return 0, [], ""
    return first, [*QUATERNION], "have unit length, like a quaternion"


def recognise(rows: list[list[str]], delimiter: str) -> str:
    """The key in `FORMS` that fits these first rows of a file. Otherwise an error with a guess."""
    table = _table(rows)
    width, steps = table.shape[1], np.diff(table[np.isfinite(table[:, 0]), 0])
    rises = not steps.size or np.mean(steps >= 0) >= 0.9
    first, attitude, words = _attitude(table)
    is_euroc = delimiter != " " and table[0, 0] > 1e17  # whose quaternion begins with w
    if width == 12 and attitude == FORMS["KITTI"]:
        return "KITTI"
    if width == 8 and first == 4 and rises and not is_euroc:
        return "TUM"

    if attitude == [*QUATERNION]:  # take the order in which the screen faces up more
        a, b, c, _ = np.nan_to_num(table[:, first : first + 4]).T
        if is_euroc or np.mean(b * b + c * c) < np.mean(a * a + b * b) - 0.1:
            attitude = ["qw", "qx", "qy", "qz"]
    names = ["_"] * max(map(len, rows))
    names[first : first + len(attitude)] = attitude
    looks = [f"columns {first + 1} to {first + len(attitude)} {words}"] * bool(attitude)
    if rises and names[0] == "_" and (width - len(attitude)) not in (3, 6):
        step = np.median(steps) if steps.size else 0
        names[0] = "t_s" if step < 1 else "frame" if step == 1 else "timestamp"
        looks.insert(0, "column 1 rises, like a time")
    free = [k for k in range(width) if names[k] == "_" and np.isfinite(table[:, k]).any()]
    wanted = () if "x_m" in names else OWN[:3] if attitude else OWN if len(free) > 5 else OWN[3:]
    for k, name in zip(free, wanted if len(free) >= len(wanted) else (), strict=False):
        names[k] = name
    raise InputError(
        f"no header found, and the {len(names)} columns fit neither TUM nor KITTI: "
        f"{'; '.join(looks + ['none look like a quaternion or a matrix'] * (not attitude))}. Try "
        f"--columns {','.join(names)} (columns in Python), and check its order and units"
    )
