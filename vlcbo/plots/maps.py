"""Draw a quantity over a room's floor."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from vlcbo.checks import Array
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.plots import style
from vlcbo.plots.room import LED_LOOK, drawn_leds


def floor_grid(scenario: Scenario, height_m: float, cells: int) -> Array:
    """The centres (rows, columns, 3) of about `cells` nearly square cells that cover the floor."""
    sides = scenario.room.size_m[:2]
    counts = np.maximum(np.round(sides / np.sqrt(sides.prod() / cells)), 2)
    x, y = np.meshgrid(*((np.arange(n) + 0.5) * s / n for n, s in zip(counts, sides, strict=True)))
    return np.stack([x, y, np.full_like(x, height_m)], axis=-1)


def map_table(places: Pose, **maps: ArrayLike) -> pd.DataFrame:
    """The data of some maps, one row a cell."""
    x, y, _ = places.position_m.reshape(-1, 3).T
    return pd.DataFrame({"x_m": x, "y_m": y} | {name: np.ravel(v) for name, v in maps.items()})


def map_figure(scenario: Scenario, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure whose panels suit the floor's shape."""
    width, depth, _ = scenario.room.size_m
    height = 3.5 * float(np.clip(depth / width, 0.45, 1.3)) + 0.7
    figure = Figure(figsize=(5.1 * columns, height * rows + 0.5))
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def draw_map(
    axes: Axes,
    scenario: Scenario,
    values: ArrayLike,
    title: str,
    label: str = "",
    *,
    kinds: dict[str, str] | None = None,
    **look: Any,
) -> None:
    """`values` over a `floor_grid`, with LEDs and bystanders. Unservable cells are hatched.

    The values are either a quantity, whose colour bar has the `label`, or indices into `kinds`,
    which gives each kind's name and colour.
    """
    cells = np.ma.masked_invalid(np.asarray(values, dtype=float))
    width, depth, _ = scenario.room.size_m
    if cells.count() < cells.size:
        hatching: dict[str, Any] = {"facecolor": "white", "edgecolor": style.GREY, "hatch": "xxxx"}
        axes.fill_between([0, width], 0, depth, linewidth=0, label="unservable", **hatching)
    if kinds:
        look = {
            "cmap": ListedColormap(list(kinds.values())),
            "vmin": -0.5,
            "vmax": len(kinds) - 0.5,
        }
        for name, colour in kinds.items():
            axes.fill([], [], color=colour, label=name)
    if cells.count():
        x, y = np.linspace(0, width, cells.shape[1] + 1), np.linspace(0, depth, cells.shape[0] + 1)
        mesh = axes.pcolormesh(x, y, cells, rasterized=True, **look)
        if label:
            bar = axes.figure.colorbar(mesh, ax=axes, label=label, aspect=25)
            if look.get("norm") == "log":
                style.plain_log_ticks(bar.ax.yaxis)
    axes.plot(*scenario.leds.positions_m[drawn_leds(scenario), :2].T, "o", **LED_LOOK)
    people = scenario.bystanders
    for x_m, y_m in people.positions_m:
        radius = people.cylinders_m[:, 0].max(initial=0) / 2
        axes.add_patch(
            Circle(
                (x_m, y_m), radius, facecolor=style.PURPLE, edgecolor=style.BLACK, label="bystander"
            )
        )
    axes.set(xlim=(0, width), ylim=(0, depth), aspect="equal")
    axes.set(title=title, xlabel="X (m)", ylabel="Y (m)")
    axes.grid(False)
