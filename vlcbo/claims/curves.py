"""Each figure's curves for many cases at once, which may each have a scenario of their own.

`design` takes one scenario a call, so this joins the cases' links and calls the solver itself.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vlcbo.audit import MAX_AUDIT_LEDS
from vlcbo.beyond.exact.worst_case import worst_signal
from vlcbo.checks import Array, Mask
from vlcbo.claims import paper
from vlcbo.claims.paper import Claims
from vlcbo.claims.setting import FIGURE_YAW_DEG, Setting, paper_sweep
from vlcbo.model.channel import chunks, link_geometry
from vlcbo.model.parts import Leds
from vlcbo.model.pose import Pose, rotation_matrix
from vlcbo.model.scenario import Scenario
from vlcbo.plots.maps import floor_grid
from vlcbo.request import solve_in_chunks, verify, with_rounding_margin
from vlcbo.result import Design
from vlcbo.solvers import alternating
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
        return Problem.of(self.scenario, self.poses, 1.0, 0.0)


@dataclasses.dataclass
class Solved:
    """Designs (P, ...) in the solvers' units, in which the powers of one case keep their ratios."""

    power: Array
    history: Array
    normal: Array
    drive: Array


def _solve(parts: Sequence[Problem], sweep: dict[str, Any], gain_bounds: str = "printed") -> Solved:
    """The paper's method for links that are scaled to a rate of 1, over a `paper_sweep`."""
    links = _joined(parts)
    scale, tilt, boxes = np.broadcast_arrays(
        1 / np.sqrt(np.exp2(sweep["rate"]) - 1)[..., None],
        np.radians(sweep["max_tilt_deg"])[..., None],
        np.radians(sweep["jitter_deg"]) * np.ones(3),
    )
    shape = (len(links), *boxes.shape[:-1])
    scale, tilt, boxes = scale[..., 0].ravel(), tilt[..., 0].ravel(), boxes.reshape(-1, 3)

    def solve(rows: np.ndarray) -> Solved:
        case, k = np.divmod(rows, len(tilt))
        scaled = links.weights[case] * scale[k, None], links.directions[case]
        problem = Problem(*scaled, tilt[k], boxes[k], links.cos_fov, gain_bounds == "true")
        found = alternating.solve(problem, "direct")
        drive = with_rounding_margin(found.drive)
        signal = np.einsum("pn,pn->p", problem.gains(found.normal), drive)
        verify(found.normal, problem.max_tilt, drive, signal)
        power = np.where(drive.any(axis=1), np.einsum("pn,pn->p", drive, drive), np.inf)
        history = np.full((len(rows), alternating.MAX_ITERATIONS), np.nan)  # for batches to join
        history[:, : found.history.shape[1]] = found.history
        return Solved(power, history, found.normal, drive)

    step, shaking = 2**16 // links.weights.shape[1], np.tile(boxes.any(axis=1), len(links))
    return solve_in_chunks(solve, shape, lambda _: (step, 1), shaking)


def _joined(parts: Sequence[Problem]) -> Problem:
    names = ("weights", "directions", "max_tilt", "jitter")
    arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return dataclasses.replace(parts[0], **arrays)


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
    links = Problem.of(scenario, pose.flattened(designs.shape), 1.0, 0.0)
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


def _figure_9(groups: Sequence[Group], at: Setting) -> Claims:
    def walked(starts: list[Pose]) -> Claims:
        walks = [paper.diagonal_walk(g.scenario, p) for g, p in zip(groups, starts, strict=True)]
        links = [Problem.of(g.scenario, w, 1.0, 0.0) for g, w in zip(groups, walks, strict=True)]
        x_m = walks[0].position_m[0, :, 0]
        power = _solve(links, paper_sweep("9", at)).power.reshape(-1, len(x_m), 4).swapaxes(1, 2)
        # At the power of one LED's full swing, which is 1 here, the SNR is higher by 1 / power.
        return paper.figure_9(x_m, np.log2(1 + (2**at.walk_rate - 1) / power), power)

    anywhere = walked([group.poses for group in groups])
    if at.figure_height_m is None:
        return anywhere
    return _with_places(anywhere, walked([_at_figure_height(group, at) for group in groups]))


def _figure_10(groups: Sequence[Group], at: Setting) -> Claims:
    links, rates = _joined([g.links for g in groups]), []
    for reading, designs in (("printed", 4), ("true", 2)):
        found = _solve([links], paper_sweep("10", at), reading)
        for k in range(designs):
            rates.append(_over_box(links, found.normal[:, k], found.drive[:, k], at.jitter_deg))
    least, mean = np.moveaxis(np.array(rates), 0, -1)
    return paper.figure_10(least, mean, at.rate)


Judge = Callable[[Sequence[Group], Setting], Claims]


def _swept(figure: str, claims: Callable[[Solved], Claims]) -> Judge:
    return lambda groups, at: claims(
        _solve([group.links for group in groups], paper_sweep(figure, at), at.gain_bounds)
    )


_figure_7 = _swept("7", lambda found: paper.figure_7(found.power, found.history))
_figure_8a = _swept("8a", lambda found: paper.figure_8a(found.power, found.history))
_figure_8b = _swept("8b", lambda found: paper.figure_8b(found.power))
_figure_11a = _swept("11a", lambda found: paper.figure_11a(found.power))
_figure_11b = _swept("11b", lambda found: paper.figure_11b(*found.power.swapaxes(0, 1)))
_figure_11c = _swept("11c", lambda found: paper.figure_11c(found.power))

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
