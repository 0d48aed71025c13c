"""The steps that every scheme shares: check the request, split it, and verify the answer."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from vlcbo import checks, result
from vlcbo.checks import Array
from vlcbo.errors import InputError, SolverError
from vlcbo.model.channel import check_pose, link_geometry
from vlcbo.model.pose import ANGLES, Pose
from vlcbo.model.rate import rate_of_amplitude, required_amplitude
from vlcbo.model.scenario import Scenario
from vlcbo.result import Design
from vlcbo.runtime.threads import map_chunks
from vlcbo.solvers.problem import Solution

T = TypeVar("T")

MAX_CELLS = 2_000_000  # the default work limit of the exact search, for one pose
MAX_ROBUST_LEDS = 400  # the exact worst case grows with the cube of the LEDs
TOLERANCE = 1e-6  # to which a user's scheme must keep each limit


def check_rate(rate: Any) -> Array:
    """Required rates in bit/s/Hz."""
    return checks.numbers("rate", rate, above=0, most=200)


def check_tilt(max_tilt_deg: Any) -> Array:
    """Tilt limits in degrees; 0 is a fixed PD."""
    return checks.numbers("max_tilt_deg", max_tilt_deg, least=0, most=90)


def check_gap(gap: Any) -> float:
    """The relative distance from the lower bound at which a search may stop."""
    return checks.number("gap", gap, least=1e-7, most=1)


def check_jitter(jitter_deg: Any) -> Array:
    """Bounds (..., 3) on the errors of yaw, pitch and roll, from one bound or from triples."""
    jitter = checks.numbers("jitter_deg", jitter_deg, least=0, below=90)
    if jitter.shape[-1:] not in ((), (1,), (3,)):
        raise InputError(
            f"jitter_deg = {checks.short_repr(jitter_deg)} "
            "must be one bound, or three: yaw, pitch, roll"
        )
    return np.broadcast_to(jitter, (*jitter.shape[:-1], 3))


def check_size(scenario: Scenario, limit: int, what: str, otherwise: str) -> None:
    """Refuse a room with more LEDs than `what` can take in reasonable time."""
    if len(scenario.leds) > limit:
        raise InputError(
            f"the scenario has {len(scenario.leds):,} LEDs, and {what} takes at most {limit:,}; "
            f"{otherwise} takes any number"
        )


def solve_in_chunks(
    solve: Callable[[np.ndarray], T],
    shape: tuple[int, ...],
    plan: Callable[[bool], tuple[int, float]],
    marked: Any = False,
    unit: str = "poses",
) -> T:
    """One result of `shape`, from `solve` on a few flat cases at a time. Results are dataclasses.

    Cases that are `marked` never share a part with the others. For each kind, `plan(marked)` gives
    the `step` and the `least_chunks` of `map_chunks`. A field `history` is padded with NaN.
    """
    count, fields, histories = math.prod(shape), dict[str, Any](), []

    def fill(rows: np.ndarray) -> type[T]:
        found = solve(rows)
        for name, value in vars(found).items():
            if name == "history":
                histories.append((rows, value))
            else:
                fields.setdefault(name, np.empty((count, *value.shape[1:]), value.dtype))
                fields[name][rows] = value
        return type(found)

    kinds = [] if count else [fill(np.arange(0))]
    for mark in (False, True):
        rows = np.flatnonzero(np.broadcast_to(marked, count) == mark)
        step, least = plan(mark)
        kinds += map_chunks(lambda p: fill(rows[p]), len(rows), step, least_chunks=least, unit=unit)  # noqa: B023
    if histories:
        fields["history"] = np.full((count, max(h.shape[1] for _, h in histories)), np.nan)
        for rows, history in histories:
            fields["history"][rows, : history.shape[1]] = history
    return kinds[0](**{name: v.reshape(shape + v.shape[1:])[()] for name, v in fields.items()})


def verify(normal: Array, max_tilt: Array, drive: Array, signal: Array) -> None:
    """Raise unless each design meets the rate, the drive limit and the tilt limit."""
    tilt = np.arctan2(np.hypot(normal[:, 0], normal[:, 1]), normal[:, 2])
    for what, holds in {
        "drive limit": (drive >= 0) & (drive <= 1),
        "unit length of the normal": np.abs(np.einsum("pi,pi->p", normal, normal) - 1) <= 1e-12,
        "tilt limit": tilt <= max_tilt + 1e-12,
        "rate": (signal >= 1 - 1e-12) | ~drive.any(axis=1),
    }.items():
        if not holds.all():
            raise SolverError(f"the solver returned a design that breaks the {what}")


def normal_and_beam(answer: Any, shape: tuple[int, ...], leds: int) -> tuple[Array, Array]:
    """Copies of the normals (*shape, 3) and beams (*shape, N) that a user's function returned."""
    pair = (answer.normal, answer.beam) if isinstance(answer, Design) else answer
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"it returned {checks.short_repr(answer)}, not (normal, beam) or a Design")
    found = []
    for name, value, size in (("normal", pair[0], 3), ("beam", pair[1], leds)):
        array = checks.vectors(name, value, size)
        try:
            found.append(
                array if array.shape[:-1] == shape else np.broadcast_to(array, (*shape, size))
            )
        except ValueError:
            raise InputError(f"{name} has shape {array.shape}, not {(*shape, size)}") from None
    return found[0], found[1]


def limits_kept(
    normal: Array, drive: Array, max_tilt: Any, tolerance: float = TOLERANCE
) -> dict[str, Any]:
    """Whether each design keeps each limit, to `tolerance`. `drive` is the beam over I_DC/A."""
    across = np.hypot(normal[..., 0], normal[..., 1])
    return {
        "unit length of the normal": abs(np.hypot(across, normal[..., 2]) - 1) <= tolerance,
        "tilt limit": np.arctan2(across, normal[..., 2]) <= max_tilt + tolerance,
        "drive limit": abs(drive - 0.5).max(axis=-1) <= 0.5 + tolerance,
    }


def with_rounding_margin(drive: Array) -> Array:
    """`drive` raised by 1e-10, so that a last-bit error cannot leave it short of its rate."""
    return np.where(drive > 1, drive, np.minimum(drive * (1 + 1e-10), 1))


def verified_design(
    scenario: Scenario,
    found: Solution,
    signal_of: Callable[[Array], Array],
    rates: Array,
    max_tilt: Array,
    gap: float,
) -> Design:
    """A solver's answer as a `Design`, once `signal_of` its drive and its limits are verified."""
    drive = with_rounding_margin(found.drive)
    signal = signal_of(drive)
    verify(found.normal, max_tilt, drive, signal)
    return as_design(scenario, found, drive, signal, rates, gap)


def as_design(
    scenario: Scenario, found: Solution, drive: Array, signal: Array, rates: Array, gap: float
) -> Design:
    """A verified answer in the model's units. The caller may refine why a row has no design."""
    feasible = drive.max(axis=1) > 0
    cost = np.where(feasible, np.einsum("pn,pn->p", drive, drive), np.inf)
    status = np.empty(len(drive), dtype=object)
    status[:] = result.TOO_LITTLE_DRIVE
    status[feasible] = result.FEASIBLE
    status[feasible & (cost <= found.bound * (1 + gap))] = result.OPTIMAL
    status[found.cut_short] = result.WORK_LIMIT
    unit = scenario.signal.variance * scenario.drive_limit**2
    return Design(
        feasible=feasible,
        status=status,
        power=unit * cost,
        lower_bound=unit * found.bound,
        rate=rate_of_amplitude(scenario, signal * required_amplitude(scenario, rates)),
        normal=np.where(feasible[:, None], found.normal, (0.0, 0.0, 1.0)),
        beam=scenario.drive_limit * drive,
        history=unit * found.history,
    )


def sets_of(scenario: Scenario, poses: Pose, rates: Any) -> tuple[Array, Array]:
    """The solvers' weights (P, K, N) and directions (P, K, N, 3), for poses (P, K)."""
    links = link_geometry(scenario, poses)
    scale = scenario.drive_limit / required_amplitude(scenario, rates)
    return links.weights * np.reshape(scale, (-1, 1, 1)), links.directions


def flat_sets(
    scenario: Scenario, poses: Pose, *, floats_per_case: float, **others: Array
) -> tuple[tuple[int, ...], Pose, list[Array]]:
    """The shape (...) to which sets of poses (..., K) and `others` broadcast, and each flat."""
    check_pose(scenario, poses)
    if poses.shape[-1:] == (0,):
        raise InputError(f"poses has shape {poses.shape}; its last axis needs at least one pose")
    size = poses.shape[-1] if poses.shape else 1
    shapes = {name: value.shape for name, value in others.items()}
    shape = checks.common_shape(
        floats_per_case=floats_per_case * size, poses=poses.shape[:-1], **shapes
    )
    flat = poses.flattened((*shape, size))
    angles = (getattr(flat, name).reshape(-1, size) for name in ANGLES)
    sets = Pose(flat.position_m.reshape(-1, size, 3), *angles)
    return shape, sets, [np.broadcast_to(value, shape).ravel() for value in others.values()]
