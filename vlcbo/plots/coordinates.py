"""List the coordinates of a drawing, so that another program can draw it again."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure


def _part_name(line: Any) -> str:
    """The line's `gid`, or else its label, as one ASCII word."""
    text = unicodedata.normalize("NFKD", line.get_gid() or line.get_label())
    return "_".join(re.findall("[A-Za-z0-9]+", text))


def drawn_lines(figure: Figure) -> pd.DataFrame:
    """Every point of every line and marker in `figure`, one a row, in its axes' units.

    `panel` and `line` count from 1. `part` says what the line shows. In a flat panel `z` is NaN.
    """
    rows = []
    number = 0
    for panel, axes in enumerate(figure.axes, start=1):
        lines: Any = axes.get_lines()
        for line in lines:
            number += 1
            if axes.name == "3d":
                points = np.column_stack(line.get_data_3d())
            else:
                points = np.pad(line.get_xydata(), [(0, 0), (0, 1)], constant_values=np.nan)
            part = _part_name(line)
            rows += [(panel, number, *point, part) for point in points.tolist()]
    return pd.DataFrame(rows, columns=["panel", "line", "x", "y", "z", "part"])
