"""Draw the device: its frame, its rotations and its steerable photodiode."""

from typing import Any

import numpy as np

from vlcbo.checks import Array
from vlcbo.plots import style

_OUTLINE = np.array([(-0.4, -0.75, 0), (0.4, -0.75, 0), (0.4, 0.75, 0), (-0.4, 0.75, 0)])


def draw_arrow(axes: Any, tip: Array, color: str, text: str) -> None:
    """An arrow from the origin of 3-D axes, named at its tip."""
    axes.quiver(0, 0, 0, *tip, color=color, arrow_length_ratio=0.1, linewidth=1.4)
    axes.text(*(1.17 * tip), text, color=color, ha="center", va="center")


def draw_device(axes: Any, rotation: Array, *, frame: bool = True, **look: Any) -> None:
    """A phone turned by `rotation`, on bare 3-D axes, with its own axes if `frame` is set."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    look = {"facecolor": style.SKY, "edgecolor": style.BLUE, "alpha": 0.4, **look}
    axes.add_collection3d(Poly3DCollection([_OUTLINE @ rotation.T], **look))
    if frame:
        for axis, name in zip(rotation.T, "XYZ", strict=True):
            draw_arrow(axes, axis, style.BLACK, f"${name}_1$")
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-0.6, 1.2))
    axes.set_box_aspect((2, 2, 1.8), zoom=1.3)
    axes.view_init(elev=22, azim=-55)
    axes.set_axis_off()
