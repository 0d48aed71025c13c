"""Each figure's curves for many cases at once, which may each have a scenario of their own.

`design` takes one scenario a call, so this joins the cases' links and calls the solver itself.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.checks import Array, Mask
from vlcbo.claims import paper
from vlcbo.claims.paper import Claims
from vlcbo.claims.setting import FIGURE_YAW_DEG, Setting, paper_sweep
from vlcbo.model.channel import chunks, link_geometry
from vlcbo.model.parts import Leds
from vlcbo.model.pose import Pose, rotation_matrix
from vlcbo.model.scenario import Scenario
from vlcbo.plots.maps import floor_grid
from vlcbo.runtime.threads import in_parts
from vlcbo.schemes.audit import MAX_AUDIT_LEDS
from vlcbo.schemes.result import Design
from vlcbo.schemes.shared import problem_of, topped_up, verify
from vlcbo.solvers import alternating
from vlcbo.solvers.exact.worst_case import worst_signal
from vlcbo.solvers.problem import Problem

MAP_CELLS = 3600


@dataclasses.dataclass(eq=False)
class Group:
    """Poses (P,) that share a scenario: `base` with some `changes`."""

    base: Scenario
    poses: Pose
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)

    @cached_property
    def scenario(self) -> Scenario:
        return self.base.replace(**self.changes)

    @cached_property
    def links(self) -> Problem:
        return problem_of(self.scenario, self.poses, 1.0, 0.0)


class Solved(NamedTuple):
    """Designs (P, ...) in the solvers' units, in which the powers of one case keep their ratios."""

    power: Array
    history: Array
    normal: Array
    drive: Array


def _solve(
    parts: Sequence[Problem],
    rate: ArrayLike,
    max_tilt_deg: ArrayLike,
    jitter_deg: ArrayLike,
    gain_bounds: str = "printed",
) -> Solved:
    """The paper's method for links that are scaled to a rate of 1, at each of some requests."""
    links, tilt_deg = _joined(parts), max_tilt_deg
    boxes = np.radians(jitter_deg) * np.ones(3)
    axes = np.broadcast_shapes(np.shape(rate), np.shape(tilt_deg), boxes.shape[:-1])
    scale, tilt = (np.broadcast_to(v, axes).ravel() for v in (_scale(rate), np.radians(tilt_deg)))
    boxes = np.broadcast_to(boxes, (*axes, 3)).reshape(-1, 3)
    size, leds = len(links) * len(tilt), links.weights.shape[1]
    history = np.full((size, alternating.MAX_ITERATIONS), np.nan)
    normal, drive = np.empty((size, 3)), np.empty((size, leds))

    def fill(rows: np.ndarray) -> None:
        case, k = np.divmod(rows, len(tilt))
        weights = links.weights[case] * scale[k, None]
        problem = Problem(
            weights, links.directions[case], tilt[k], boxes[k], links.cos_fov, gain_bounds == "true"
        )
        found = alternating.solve(problem, "direct")
        normal[rows], drive[rows] = found.normal, topped_up(found.drive)
        history[rows, : found.history.shape[1]] = found.history
        signal = np.einsum("pn,pn->p", problem.gains(found.normal), drive[rows])
        verify(found.normal, problem.max_tilt, drive[rows], signal)

    shaking = np.tile(boxes.any(axis=1), len(links))
    for rows in (np.flatnonzero(shaking), np.flatnonzero(~shaking)):
        in_parts(lambda part, rows=rows: fill(rows[part]), len(rows), 2**16 // leds)  # type: ignore[misc]
    power = np.where(drive.any(axis=1), np.einsum("pn,pn->p", drive, drive), np.inf)
    found = (power, history, normal, drive)
    return Solved(*(v.reshape(len(links), *axes, *v.shape[1:]) for v in found))


def _scale(rate: ArrayLike) -> Array:
    return 1 / np.sqrt(np.exp2(rate) - 1)


def _joined(parts: Sequence[Problem]) -> Problem:
    names = ("weights", "directions", "max_tilt", "jitter")
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Problem(**arrays, cos_fov=parts[0].cos_fov)


def _over_box(
    links: Problem, normal: Array, drive: Array, jitter_deg: float
) -> tuple[Array, Array]:
    """The least and the mean rate (P,) over the box, for links that are scaled to a rate of 1."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    turns = rotation_matrix(*np.meshgrid(*[jitter_deg * nodes] * 3)).reshape(-1, 3, 3)
    shares = np.einsum("i,j,k->ijk", *[weights / 2] * 3).ravel()
    lit, signal = links.weights * drive, np.empty((len(links), len(turns)))
    for part in chunks(len(links), len(turns) * lit.shape[1]):
        cosines = links.directions[part] @ (turns @ normal[part].T).T
        signal[part] = (lit[part, None] @ (cosines * (cosines >= links.cos_fov)))[:, 0]
    least = signal.min(axis=1)
    if lit.shape[1] <= MAX_AUDIT_LEDS:
        box = np.full((len(links), 3), np.radians(jitter_deg))
        least = worst_signal(lit, links.directions, links.cos_fov, normal.copy(), box)
    served = np.where(drive.any(axis=1), 1, np.nan)
    return served * np.log2(1 + least**2), served * (np.log2(1 + signal**2) @ shares)


def rates_in_box(
    scenario: Scenario, pose: Pose, designs: Design, jitter_deg: float
) -> tuple[Array, Array]:
    """The least and the mean rate of `designs` (D,) at one pose, or NaN if unservable.

    Neither is drawn at random. The least is exact up to 1,000 LEDs; the mean is by Gauss's rule.
    """
    links = problem_of(scenario, pose.flattened(designs.shape), 1.0, 0.0)
    return _over_box(links, designs.normal, designs.beam / scenario.drive_limit, jitter_deg)


def one_led(scenario: Scenario) -> Scenario:
    """The room of Fig. 6: one LED, in the middle of the ceiling."""
    leds = Leds(scenario.room.size_m[None] * (0.5, 0.5, 1))
    return Scenario(scenario.room, leds, scenario.signal, scenario.receiver, scenario.body)


def sight(scenario: Scenario, places: Pose, max_tilt_deg: float) -> tuple[Mask, Mask, Mask]:
    """Where a fixed PD sees the first LED, where a steered one can, and where it is blocked."""
    links = link_geometry(scenario, places)
    lit, cosine = links.weights[..., 0] > 0, links.directions[..., 0, 2]
    widest = np.radians(scenario.receiver.fov_deg + np.array([0, max_tilt_deg]))
    fixed, steered = (lit & (cosine >= np.cos(angle)) for angle in widest)
    return fixed, steered, links.blocked[..., 0]


def _at_figure_height(group: Group, at: Setting) -> Pose:
    """The group's poses, moved to the height at which claims about places are judged."""
    poses, position = group.poses, group.poses.position_m.copy()
    if at.figure_height_m is not None:
        position[:, 2] = min(at.figure_height_m, group.scenario.room.size_m[2] / 2)
    return Pose(position, poses.yaw_deg, poses.pitch_deg, poses.roll_deg)


def _with_places(anywhere: Claims, as_drawn: Claims) -> Claims:
    return {name: (as_drawn if c.paper_room else anywhere)[name] for name, c in anywhere.items()}


def _figure_6(groups: Sequence[Group], at: Setting) -> Claims:
    def regions(lone: Scenario, pose: Pose, yaw_deg: ArrayLike) -> tuple[Mask, Mask, Mask]:
        floor = floor_grid(lone, pose.position_m[2], MAP_CELLS)
        return sight(lone, Pose(floor, yaw_deg, pose.pitch_deg, pose.roll_deg), at.max_tilt_deg)

    anywhere, as_drawn = [], []
    for group in groups:
        lone = one_led(group.scenario)
        anywhere += [regions(lone, pose, pose.yaw_deg) for pose in group.poses]
        as_drawn += [regions(lone, p, FIGURE_YAW_DEG) for p in _at_figure_height(group, at)]
    return _with_places(*(paper.figure_6(*np.swapaxes(m, 0, 1)) for m in (anywhere, as_drawn)))


def _swept(figure: str, groups: Sequence[Group], at: Setting) -> Solved:
    links = [group.links for group in groups]
    return _solve(links, **paper_sweep(figure, at), gain_bounds=at.gain_bounds)


def _figure_9(groups: Sequence[Group], at: Setting) -> Claims:
    def walked(starts: list[Pose]) -> Claims:
        walks = [paper.diagonal_walk(g.scenario, p) for g, p in zip(groups, starts, strict=True)]
        links = [problem_of(g.scenario, w, 1.0, 0.0) for g, w in zip(groups, walks, strict=True)]
        x_m = walks[0].position_m[0, :, 0]
        power = _solve(links, **paper_sweep("9", at)).power.reshape(-1, len(x_m), 4).swapaxes(1, 2)
        # At the power of one LED's full swing, which is 1 here, the SNR is higher by 1 / power.
        return paper.figure_9(x_m, np.log2(1 + (2**at.walk_rate - 1) / power), power)

    anywhere = walked([group.poses for group in groups])
    if at.figure_height_m is None:
        return anywhere
    return _with_places(anywhere, walked([_at_figure_height(group, at) for group in groups]))


def _figure_10(groups: Sequence[Group], at: Setting) -> Claims:
    links, rates = _joined([g.links for g in groups]), []
    for reading, designs in (("printed", 4), ("true", 2)):
        found = _solve([links], **paper_sweep("10", at), gain_bounds=reading)
        for k in range(designs):
            rates.append(_over_box(links, found.normal[:, k], found.drive[:, k], at.jitter_deg))
    least, mean = np.moveaxis(np.array(rates), 0, -1)
    return paper.figure_10(least, mean, at.rate)


def _figure_7(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_7(*_swept("7", groups, at)[:2])


def _figure_8a(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_8a(*_swept("8a", groups, at)[:2])


def _figure_8b(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_8b(_swept("8b", groups, at).power)


def _figure_11a(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_11a(_swept("11a", groups, at).power)


def _figure_11b(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_11b(*_swept("11b", groups, at).power.swapaxes(0, 1))


def _figure_11c(groups: Sequence[Group], at: Setting) -> Claims:
    return paper.figure_11c(_swept("11c", groups, at).power)


Judge = Callable[[Sequence[Group], Setting], Claims]
# By the start of a claim's name: its notebook, its figure there, and what judges it.
FIGURES: dict[str, tuple[str, str, Judge]] = {
    "6": ("1_model", "fig06_regions", _figure_6),
    "7": ("2_fixed_ao", "fig07_convergence", _figure_7),
    "8a": ("2_fixed_ao", "fig08a_tilt", _figure_8a),
    "8b": ("2_fixed_ao", "fig08b_rate", _figure_8b),
    "9a": ("2_fixed_ao", "fig09a_walk_rate", _figure_9),
    "9b": ("2_fixed_ao", "fig09b_walk_power", _figure_9),
    "10": ("4_monte_carlo_cdf", "fig10_cdf", _figure_10),
    "11a": ("3_robust_ao", "fig11a_rate", _figure_11a),
    "11b": ("3_robust_ao", "fig11b_bound", _figure_11b),
    "11c": ("3_robust_ao", "fig11c_tilt", _figure_11c),
}


def home_of(name: str) -> tuple[str, str, Judge]:
    """The entry of `FIGURES` for a claim, such as "8a-falls", or for its panel."""
    return FIGURES[name.partition("-")[0]]
