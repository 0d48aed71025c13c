"""Notice a recording that was probably misread, and name the option that would correct it."""

from __future__ import annotations

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.files.columns import OWN, PER_METRE, QUATERNION
from vlcbo.files.conventions import Conventions, axes_matrix, axes_text
from vlcbo.files.header import Header

_SIDEWAYS = 0.5 - 1e-9  # the cosine of 60° between the screen's normal and the vertical
_ROOMS = (["x,y,z", "x,-z,y"], ["x,z,-y", "x,-y,-z", "y,z,x", "z,y,-x"])  # the usual ones first
_DEVICES = ["x,y,z", "x,-z,y", "x,-y,-z", "x,z,-y", "y,z,x", "z,y,-x"]


def _symptoms(position: Array, upward: Array, least: float = _SIDEWAYS) -> list[str]:
    """What is unlikely in positions (K, 3) and the z of the screen's normal (K,)."""
    found = []
    if (share := np.mean(upward < least)) > 0.5:
        found.append(f"the screen faces sideways or down in {share:.0%} of the rows")
    *level, height = position.std(axis=0)
    if height > max(0.1, 3 * min(level)):  # a hand's height has a deviation of a few centimetres
        found.append(f"the height varies far more than {'xy'[np.argmin(level)]}")
    return found


class Sample:
    """The range of a file's positions, and evenly spaced rows of it, in bounded memory."""

    def __init__(self, header: Header, conventions: Conventions) -> None:
        self._header, self._conventions = header, conventions
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)
        self._rows = np.empty((0, 3 + len(header.layout.attitude)))
        self._count, self._stride = 0, 1

    def add(self, position: Array, attitude: Array) -> None:
        """Positions in metres on the room's axes, before any offset, and the file's attitudes."""
        self.low = np.minimum(self.low, position.min(axis=0, initial=np.inf))
        self.high = np.maximum(self.high, position.max(axis=0, initial=-np.inf))
        taken = slice(-self._count % self._stride, None, self._stride)
        self._rows = np.vstack([self._rows, np.hstack([position[taken], attitude[taken]])])
        self._count += len(position)
        while len(self._rows) > 2000:
            self._rows, self._stride = self._rows[::2], 2 * self._stride

    def doubt(self) -> str:
        """What is unlikely in the poses, and what to try; empty if nothing is."""
        if len(self._rows) < 3:
            return ""
        position, attitude = self._rows[:, :3].clip(-1e9, 1e9), self._rows[:, 3:]
        turns = self._conventions.rotations(self._header.layout.kind, attitude)
        if not (symptoms := _symptoms(position, turns[:, 2, 2])):
            return ""
        remedies = [self._other_order(position, attitude), self._other_axes(position, turns)]
        advice = ", or ".join(filter(None, remedies)) or "check --room-axes and --device-axes"
        return (
            f"{' and '.join(symptoms)}. If that is wrong, {advice} (in Python, with _ for - in the "
            "option's name)"
        )

    def _other_order(self, position: Array, attitude: Array) -> str:
        """The quaternion with its scalar at the other end, if the file did not name its parts."""
        header, layout = self._header, self._header.layout
        if layout.kind != "quaternion" or not (header.assumed or self._conventions.columns):
            return ""
        shift = 1 if layout.attitude[3].index < layout.attitude[0].index else -1
        turns = self._conventions.rotations(layout.kind, np.roll(attitude, shift, axis=1))
        if _symptoms(position, turns[:, 2, 2]):
            return ""
        names = [*(self._conventions.columns or ["t_s", *OWN[:3], *QUATERNION])]
        for k, column in enumerate(layout.attitude):
            names[column.index] = QUATERNION[(k + shift) % 4]
        return f"try --columns {','.join(names)}"

    def _other_axes(self, position: Array, turns: Array) -> str:
        given = self._conventions
        candidates = [(r, d) for rooms in _ROOMS for d in _DEVICES for r in rooms]
        # Prefer a screen that faces well up, and a device above the origin.
        for least, floor in ((0.8, 0), (0.8, -np.inf), (_SIDEWAYS, -np.inf)):
            for room, device in (map(axes_matrix, pair) for pair in candidates):
                moved, upward = position @ room.T, turns @ device[2] @ room[2]
                if moved[:, 2].mean() < floor or _symptoms(moved, upward, least):
                    continue
                axes = {"room": room @ given.room, "device": device @ given.device}
                flags = [f"--{name}-axes {axes_text(matrix)}" for name, matrix in axes.items()]
                advice = "try " + " ".join(f for f in flags if not f.endswith(" x,y,z"))
                if flags == ["--room-axes x,-z,y", "--device-axes x,-z,y"]:
                    return f"{advice}; for a left-handed file, as from Unity, x,z,y for both"
                return advice if advice != "try " else "leave out the options for axes"
        return ""

    def advice_on_positions(self, size_m: Array) -> str:
        """What would bring the positions into the room."""
        low, high, unit = self.low, self.high, self._header.layout.position[0].unit
        if unit == "m" and (np.maximum(high, -low) > 2 * size_m).any():
            fitting = [
                other
                for other in ("cm", "mm")
                if ((high - low) / PER_METRE[other] <= size_m).all()
                and 0.2 < high[2] / PER_METRE[other] <= size_m[2]
            ]
            if len(fitting) > 1:
                return (
                    "; the values may be centimetres or millimetres: find out which, and name the "
                    "columns x_cm or x_mm and so on"
                )
            for other in fitting:
                word = "centimetres" if other == "cm" else "millimetres"
                return (
                    f"; the values look like {word}: if so, name the columns x_{other}, "
                    f"y_{other}, z_{other}"
                )
        # An offset for the wrong axes would make the file fit, and leave it misread.
        if doubt := self.doubt():
            return f"; also, {doubt}. Correct that before you shift the positions"
        centred = ((size_m - low - high) / 2).round(2) + 0.0
        on_floor = np.array([1, 1, 0])
        for offset, why in (
            (size_m / 2 * on_floor, "if the origin is the middle of the floor"),
            (centred * on_floor, "to centre the poses"),
            (centred, "if y is up, pass --room-axes x,-z,y; if z is up, to centre the poses"),
        ):
            if (low + offset >= 0).all() and (high + offset <= size_m).all():
                shift = ",".join(f"{value:.10g}" for value in offset)
                return f"; {why}, pass --offset-m {shift} (offset_m in Python)"
        return (
            f"; the poses span {checks.point((high - low).round(2))} m, so no offset fits: check "
            "their unit and --room-axes, or use a larger room"
        )
