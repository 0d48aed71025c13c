"""What a figure needs to be printed as it is, and a check for that."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

COLUMN_IN = 3.5  # one column of an IEEE journal
PAGE_IN = 7.16  # both columns
TEXT_PT = 8  # the size of a caption there

_EDGE_IN = 0.02  # a text's box is a little larger than its ink
_GREY_STEP = 0.3  # greys that differ by less, from 0 to 1, look alike in a thin line
_WIDTH_RATIO = 1.6  # and so do line widths within this ratio
_LUMA = (0.299, 0.587, 0.114)  # the grey of red, green and blue, by ITU-R BT.601


def faults(figure: Figure) -> list[str]:
    """List what makes a figure unfit to print.

    Parameters
    ----------
    figure : Figure
        A finished figure.

    Returns
    -------
    faults : list of str
        A sentence for a wrong width, for small text, for text beyond the edge, and for each two
        labelled curves that look alike in greyscale. Empty if there is none.
    """
    found = []
    if round(figure.get_figwidth(), 2) not in (COLUMN_IN, PAGE_IN):
        found.append(f"it is {figure.get_figwidth():g} in wide, not {COLUMN_IN} or {PAGE_IN}")

    figure.draw_without_rendering()
    for text in figure.findobj(Text):
        if text.get_visible() and text.get_text() and float(text.get_fontsize()) < TEXT_PT:
            found.append(f"{text.get_text()!r} is smaller than {TEXT_PT} pt")

    ink = figure.get_tightbbox()
    overhang = max(
        -ink.x0, -ink.y0, ink.x1 - figure.get_figwidth(), ink.y1 - figure.get_figheight()
    )
    if overhang > _EDGE_IN:
        found.append(f"something reaches {overhang:.2f} in beyond the edge")

    for axes in figure.axes:
        found += [f"{a!r} and {b!r} differ by colour alone" for a, b in _alike_in_grey(axes)]
    return list(dict.fromkeys(found))


def _alike_in_grey(axes: Axes) -> Iterator[tuple[object, object]]:
    """The labels of each two curves that only their colour tells apart."""
    labelled = [each for each in axes.get_legend_handles_labels()[0] if isinstance(each, Line2D)]
    for one, other in combinations(labelled, 2):
        thin, thick = sorted([one.get_linewidth(), other.get_linewidth()])
        if (
            one.get_label() != other.get_label()
            and _pattern(one) == _pattern(other)
            and thick <= thin * _WIDTH_RATIO
            and abs(_grey(one) - _grey(other)) < _GREY_STEP
        ):
            yield one.get_label(), other.get_label()


def _pattern(line: Line2D) -> tuple[object, ...]:
    """A line's dashes and marker."""
    # `get_linestyle` calls every custom pattern "--", and no public method tells them apart.
    dashes = getattr(line, "_unscaled_dash_pattern", id(line))
    hollow = str(line.get_markerfacecolor()) in ("none", "white", "w")
    return line.get_linestyle(), str(dashes), str(line.get_marker()), hollow


def _grey(line: Line2D) -> float:
    """How light a line is on white paper, from 0 to 1."""
    *colour, opacity = to_rgba(line.get_color(), line.get_alpha())
    return opacity * float(np.dot(colour, _LUMA)) + 1 - opacity
