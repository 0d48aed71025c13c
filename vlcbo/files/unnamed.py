"""Columns that have no header: recognise TUM and KITTI, or say what the columns look like."""

from __future__ import annotations

import itertools

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.columns import ANGLES, MATRIX, POSITION, QUATERNION
from vlcbo.files.conventions import is_rotation
from vlcbo.files.delimited import loose_number

FORMS = {
    "TUM": ["timestamp", "tx", "ty", "tz", *QUATERNION],
    "KITTI": [*MATRIX[:3], "x_m", *MATRIX[3:6], "y_m", *MATRIX[6:], "z_m"],
}
# What the numbers cannot show, and a form takes for granted.
ASSUMPTIONS = {
    "TUM": "Time is taken to be in seconds, positions in metres, and w to be last. For w first, "
    "pass --columns t_s,x_m,y_m,z_m,qw,qx,qy,qz (columns in Python)",
    "KITTI": "The matrix is taken to be written row by row, and positions to be in metres",
}
UNIT_TOLERANCE = 0.05  # of a quaternion's length
MAX_METRES = 30  # larger positions are taken for a smaller unit
MAX_CENTIMETRES = 600  # and larger ones than this for millimetres
MAX_POSE_VALUE = 1e5  # a larger number is no position in a room, and no angle


def _table(rows: list[list[str]]) -> Array:
    """The rows as numbers, with NaN for any other cell. It has at most 100 columns."""
    table = np.full((len(rows), min(max(map(len, rows)), 100)), np.nan)
    for numbers, row in zip(table, rows, strict=True):
        numbers[: len(row)] = list(map(loose_number, row[:100]))
    return table.clip(-1e100, 1e100)


def _attitude(table: Array) -> tuple[int, list[str], str]:
    """The first column of what looks like an attitude, names from there on, and its description."""
    width = table.shape[1]
    for names in (FORMS["KITTI"], [*MATRIX]):
        for first in range(width - len(names) + 1):
            part = table[:, [first + names.index(name) for name in MATRIX]]
            part = part[np.isfinite(part).all(axis=1) & part.any(axis=1)]  # without lost frames
            if len(part) and is_rotation(part).mean() > 0.5:
                return first, names, "hold a rotation matrix"
    errors = {}
    for first in reversed(range(width - 3)):
        length = np.linalg.norm(table[:, first : first + 4], axis=1)
        if (length := length[length > 1e-9]).size:  # without lost frames
            errors[first] = max(float(np.percentile(abs(length - 1), 90)), 1e-3)
    if not errors or errors[first := min(errors, key=errors.__getitem__)] > UNIT_TOLERANCE / 3:
        return 0, [], ""
    return first, [*QUATERNION], "have unit length, like a quaternion"


def _known(values: Array) -> Array:
    return values[np.isfinite(values)]


def _size(values: Array) -> float:
    return float(abs(_known(values)).max(initial=0))


def _rises(values: Array) -> bool:
    steps = np.diff(_known(values))
    return bool(_known(values).size and (not steps.size or np.mean(steps >= 0) >= 0.9))


def _is_whole(values: Array) -> bool:
    return bool(_known(values).size) and not (_known(values) % 1).any()


def _fraction_unit(seconds: Array, part: Array) -> str:
    """The unit of `part`, if it looks like the time within whole `seconds`; otherwise empty."""
    if not (_is_whole(seconds) and _is_whole(part)) or _known(part).min() < 0:
        return ""
    if not (np.diff(seconds) == 0).any() and _size(part) < MAX_POSE_VALUE:
        return ""
    for unit, count in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 0 < _size(part) < count:
            return unit if _rises(seconds + part / count) else ""
    return ""


class _Guess:
    """Names for columns that have none, with the reasons, and with what stays unknown."""

    def __init__(self, table: Array, width: int) -> None:
        self.table = table
        self.names = ["_"] * width
        self.looks: list[str] = []
        self.unknown: list[str] = []

    def _free(self) -> list[int]:
        """The columns of numbers that have no name yet."""
        columns = enumerate(self.table.T)
        return [k for k, values in columns if self.names[k] == "_" and _known(values).size]

    def name_attitude(self, first: int, names: list[str], words: str, is_w_first: bool) -> None:
        if names == [*QUATERNION]:  # take the order in which the screen faces up more
            a, b, c, _ = np.nan_to_num(self.table[:, first : first + 4]).T
            if is_w_first or np.mean(b * b + c * c) < np.mean(a * a + b * b) - 0.1:
                names = ["qw", "qx", "qy", "qz"]
            self.unknown.append("whether w is first or last")
        elif names:
            self.unknown.append("whether the matrix is written row by row")
        self.names[first : first + len(names)] = names
        found = f"columns {first + 1} to {first + len(names)} {words}"
        self.looks.append(found if names else "none look like a quaternion or a matrix")

    def name_time(self) -> None:
        """Name the rising columns at the left: a counter, a time, or a stamp in two parts."""
        free = self._free()
        for k in itertools.takewhile(lambda k: _rises(self.table[:, k]), free[:2]):
            values = self.table[:, k]
            steps = np.diff(_known(values))
            step = np.median(steps) if steps.size else 0
            if k + 1 in free and (unit := _fraction_unit(values, self.table[:, k + 1])):
                self.names[k : k + 2] = ["t_s", f"t_{unit}"]
                self.looks.append(f"columns {k + 1} and {k + 2} look like seconds and their {unit}")
                self.unknown.append(f"whether column {k + 2} is in {unit}")
                return
            is_counter = step == 1 and _is_whole(values)
            # Positions and angles come in threes, so a column that is left over is something else.
            spare = len(self._free()) % 3
            if not (spare or is_counter or _size(values) > MAX_POSE_VALUE) or (k and spare != 1):
                self.unknown.append(f"whether column {k + 1}, which rises, is a time")
                return
            self.names[k] = "frame" if is_counter else "t_s" if step < 1 else "timestamp"
            self.looks.append(f"column {k + 1} rises, like a {'counter' if is_counter else 'time'}")
            if not is_counter:
                self.unknown.append("the unit of the time")
                return

    def name_position_and_angles(self, has_attitude: bool) -> None:
        free = [k for k in self._free() if _size(self.table[:, k]) < MAX_POSE_VALUE]
        triples = [free[k : k + 3] for k in (0, 3) if len(free) >= k + 3]
        wanted = 0 if "x_m" in self.names else 1 if has_attitude else 2
        if len(free) > 3 * wanted:
            self.unknown.append("which of the other columns to pass over")
        if not triples or not wanted:
            return
        if not has_attitude:
            sizes = [_size(self.table[:, triple]) for triple in triples]
            fits_degrees = MAX_METRES < sizes[0] <= 360 and sizes[-1] <= MAX_METRES
            is_height_in_cm = _known(self.table[:, triples[0][2]]).min() > MAX_METRES
            are_angles_first = fits_degrees and not is_height_in_cm
            columns = triples.pop(0 if are_angles_first else -1)
            unit = "rad" if 0 < _size(self.table[:, columns]) <= 2 * np.pi else "deg"
            self._name(columns, ANGLES, unit)
            self.unknown.append("which columns are the angles, and their order and unit")
        if triples:
            size = _size(self.table[:, triples[0]])
            unit = "m" if size <= MAX_METRES else "cm" if size <= MAX_CENTIMETRES else "mm"
            self._name(triples[0], POSITION, unit)
            self.unknown.append(f"whether the positions, of up to {size:.4g}, are in {unit}")

    def _name(self, columns: list[int], stems: tuple[str, ...], unit: str) -> None:
        for k, stem in zip(columns, stems, strict=True):
            self.names[k] = f"{stem}_{unit}"


def recognise(rows: list[list[str]], delimiter: str) -> str:
    """The key in `FORMS` that fits these first rows of a file. Otherwise an error with a guess."""
    table = _table(rows)
    if (is_filled := np.nan_to_num(table).any(axis=1)).any():
        table = table[is_filled]  # without the lost frames that are all zeros
    width = table.shape[1]
    first, attitude, words = _attitude(table)
    is_euroc = delimiter != " " and table[0, 0] > 1e17  # whose quaternion begins with w
    if width == 12 and attitude == FORMS["KITTI"]:
        return "KITTI"
    if width == 8 and first == 4 and _rises(table[:, 0]) and not is_euroc:
        return "TUM"

    guess = _Guess(table, max(map(len, rows)))
    guess.name_attitude(first, attitude, words, is_w_first=is_euroc)
    guess.name_time()
    guess.name_position_and_angles(has_attitude=bool(attitude))
    unknown = f" The numbers cannot show {'; '.join(guess.unknown)}." if guess.unknown else ""
    raise InputError(
        f"no header found, and the {len(guess.names)} columns fit neither TUM nor KITTI: "
        f"{'; '.join(guess.looks)}.{unknown} Check that, and try --columns "
        f"{','.join(guess.names)} (columns in Python)"
    )
