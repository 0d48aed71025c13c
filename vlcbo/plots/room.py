"""Draw a room, its people and its rays in three dimensions."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.checks import Array
from vlcbo.model.blockage import stack
from vlcbo.model.channel import channel_gains, link_geometry
from vlcbo.model.lamps import lamp_axes
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario
from vlcbo.plots import style

LED_LOOK: dict[str, Any] = {"color": style.YELLOW, "markeredgecolor": style.BLACK, "label": "LED"}


def drawn_leds(scenario: Scenario) -> np.ndarray:
    """The indices of the LEDs to draw: all, or an even choice of about 200."""
    count = len(scenario.leds)
    return np.arange(0, count, -(-count // 200))


def draw_person(axes: Any, floor_m: ArrayLike, cylinders_m: Array, color: str, label: str) -> None:
    """A stack of cylinders on 3-D axes."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    turn = np.linspace(0, 2 * np.pi, 15)
    ring = np.column_stack([np.cos(turn), np.sin(turn)])
    faces = []
    for radius, bottom, top in stack(cylinders_m):
        edge = np.asarray(floor_m) + radius * ring
        faces += [[(*a, bottom), (*b, bottom), (*b, top), (*a, top)] for a, b in pairwise(edge)]
    if faces:
        axes.add_collection3d(Poly3DCollection(faces, facecolor=color, alpha=0.45, label=label))


def draw_cone(
    axes: Any, apex: Array, axis: Array, half_angle_deg: float, length: float, **look: Any
) -> None:
    """The outline of a cone about a unit `axis`, on 3-D axes."""
    first, second, _ = lamp_axes(axis[None], np.zeros(1))[0]
    turn, angle = np.linspace(0, 2 * np.pi, 49)[:, None], np.radians(half_angle_deg)
    rim = apex + length * (
        np.cos(angle) * axis + np.sin(angle) * (np.cos(turn) * first + np.sin(turn) * second)
    )
    ribs = [point for tip in rim[::6] for point in (apex, tip)]
    axes.plot(*np.vstack([rim, ribs]).T, **{"linewidth": 0.8, **look})


def draw_holder(axes: Any, scenario: Scenario, pose: Pose) -> None:
    """The device and the person who holds it, on 3-D axes."""
    heading = np.radians(pose.heading_deg)
    stands = pose.position_m[:2] - scenario.body.reach_m * np.array(
        [np.cos(heading), np.sin(heading)]
    )
    draw_person(axes, stands, scenario.body.cylinders_m, "dimgrey", "person")
    axes.plot(*pose.position_m, "s", color=style.BLACK, label="device")


def draw_room(axes: Any, scenario: Scenario) -> None:
    """The room's box, its LEDs and its bystanders, on 3-D axes."""
    size = scenario.room.size_m
    axes.plot(*scenario.leds.positions_m[drawn_leds(scenario)].T, "o", markersize=6, **LED_LOOK)
    for floor_m in scenario.bystanders.positions_m:
        draw_person(axes, floor_m, scenario.bystanders.cylinders_m, style.PURPLE, "bystander")
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]), zlim=(0, size[2]))
    axes.set(xlabel="X (m)", ylabel="Y (m)", zlabel="Z (m)")
    axes.locator_params(nbins=3)
    axes.grid(False)
    axes.set_box_aspect(size.tolist(), zoom=1.05)
    axes.view_init(elev=16, azim=-58)


def draw_rays(
    axes: Any, scenario: Scenario, pose: Pose, normal: Array, beam: Array | None = None
) -> None:
    """The PD's field of view and a ray from each LED. A lit ray's width follows its `beam`."""
    blocked = link_geometry(scenario, pose).blocked
    lit = channel_gains(scenario, pose, normal) > 0
    drive = np.full(len(lit), 0.3) if beam is None else beam / max(beam.max(), 1e-300)
    for i in drawn_leds(scenario):
        look: dict[str, Any] = {
            "color": style.BLACK,
            "linestyle": ":",
            "linewidth": 0.8,
            "label": "out of view",
        }
        if blocked[i]:
            look = {"color": style.RED, "linestyle": "--", "linewidth": 1.2, "label": "blocked"}
        elif lit[i]:
            label = "lit" if beam is None else "lit (width: beam)"
            look = {"color": style.ORANGE, "linewidth": 0.6 + 3.4 * drive[i], "label": label}
        axes.plot(*np.transpose([pose.position_m, scenario.leds.positions_m[i]]), **look)
    axis = pose.rotation @ normal
    draw_cone(
        axes,
        pose.position_m,
        axis,
        scenario.receiver.fov_deg,
        0.8,
        color=style.BLUE,
        label="field of view",
    )
