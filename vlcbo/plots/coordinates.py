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


def _points(line: Any, is_3d: bool) -> list[list[float]]:
    """The x, y and z of each point of `line`. In a flat panel z is NaN."""
    if is_3d:
        return np.column_stack(line.get_data_3d()).tolist()
    return [[x, y, np.nan] for x, y in line.get_xydata().tolist()]


def drawn_lines(figure: Figure) -> pd.DataFrame:
    """List every point of every line and marker in a figure.

    Parameters
    ----------
    figure : Figure
        With flat or 3-D panels.

    Returns
    -------
    points : DataFrame
        One point a row. `x`, `y` and `z` are in its axes' units, and `z` is NaN in a flat panel.
        `panel` and `line` count from 1. `part` says what the line shows.
    """
    rows = []
    line_number = 0
    for panel, axes in enumerate(figure.axes, start=1):
        for line in axes.get_lines():
            line_number += 1
            part = _part_name(line)
            for x, y, z in _points(line, is_3d=axes.name == "3d"):
                rows.append((panel, line_number, x, y, z, part))
    return pd.DataFrame(rows, columns=["panel", "line", "x", "y", "z", "part"])
