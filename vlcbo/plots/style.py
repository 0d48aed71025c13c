"""One colour-blind-safe style, and the drawing helpers that all figures share."""

import io
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

# The palette of Okabe and Ito.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW, BLACK, GREY = "#CC79A7", "#56B4E9", "#F0E442", "#000000", "#999999"

POWER = r"Transmit power $\varepsilon\|\mathbf{p}\|^2$ (A$^2$)"
RATE = r"Required rate $\bar R$ (bit/s/Hz)"
TILT = r"Tilt limit $\bar\theta$ (deg)"

_LAST = "last in the legend"
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.figsize": (5.2, 3.6),
    "font.size": 10,
    "grid.alpha": 0.3,
    "image.cmap": "viridis",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "mathtext.fontset": "stixsans",  # a PDF embeds these fonts in half the time of DejaVu's
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def use() -> None:
    """Apply the style from here on."""
    mpl.rcParams.update(_STYLE)


def context(extra: dict[Any, Any]) -> AbstractContextManager[None]:
    """Apply the style, and `extra` settings, inside a `with` block."""
    return mpl.rc_context(_STYLE | extra)


def save(figure: Figure, target: Path | IO[bytes], kind: str, dpi: int = 160) -> None:
    """Write a "png" or "pdf" that holds no date, so that equal results are equal files."""
    figure.savefig(
        target, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None
    )


def render(figure: Figure, kinds: list[str], dpi: int = 160) -> dict[str, bytes]:
    """The figure's file in each format. The layout is computed once, and not at each save."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    files = {}
    # With these settings None means no engine. With "none", each save would still draw twice.
    with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        for kind in kinds:
            save(figure, buffer := io.BytesIO(), kind, dpi)
            files[kind] = buffer.getvalue()
        figure.set_layout_engine(engine)
    return files


def curve(
    axes: Axes, x: ArrayLike, y: ArrayLike, *, lane: int = 0, lost: str = "unservable", **look: Any
) -> None:
    """A line whose infinite points are marked along the top, in row `lane`, and called `lost`."""
    x, y = np.asarray(x), np.asarray(y, dtype=float)
    gone = np.isinf(y)
    (line,) = axes.plot(x, np.where(gone, np.nan, y), **look)
    if gone.any():
        top = np.full(gone.sum(), 0.98 - 0.035 * lane)
        axes.plot(x[gone], top, "x", color=line.get_color(), transform=axes.get_xaxis_transform())
        axes.plot([], [], "x", color=BLACK, label=lost, gid=_LAST)
        axes.set_ymargin(0.2)
    # With nothing but crosses, a scale would make them read as values.
    axes.tick_params(labelleft=bool(np.isfinite(axes.dataLim.intervaly).all()))


def percent_scale(axes: Axes) -> None:
    """A vertical axis for percentages that is logarithmic, and still shows zero."""
    axes.set_yscale("symlog", linthresh=0.1)
    axes.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    axes.set_ylim(0, 130)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis 0.01, 0.02, 0.05, 0.1 and so on."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend(figure: Figure, columns: int = 4) -> None:
    """One legend under the figure, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    labels = sorted(entries, key=lambda label: getattr(entries[label], "get_gid", str)() == _LAST)
    if labels:
        place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
        figure.legend([entries[label] for label in labels], labels, loc=place, ncols=columns)
