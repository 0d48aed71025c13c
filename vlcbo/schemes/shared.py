"""What every scheme does: check the request, pose it to a solver, and check the answer."""

from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError, SolverError
from vlcbo.model.channel import link_geometry
from vlcbo.model.pose import Pose
from vlcbo.model.rate import required_amplitude
from vlcbo.model.scenario import Scenario
from vlcbo.solvers.problem import Problem


def check_rate(rate: Any) -> Array:
    """Required rates in bit/s/Hz."""
    return checks.numbers("rate", rate, above=0, most=200)


def check_jitter(jitter_deg: Any) -> Array:
    """Bounds (..., 3) on the errors of yaw, pitch and roll, from one bound or from triples."""
    jitter = checks.numbers("jitter_deg", jitter_deg, least=0, below=90)
    if jitter.shape[-1:] not in ((), (1,), (3,)):
        raise InputError(
            f"jitter_deg = {checks.brief(jitter_deg)} must be one bound, or three: yaw, pitch, roll"
        )
    return np.broadcast_to(jitter, (*jitter.shape[:-1], 3))


def check_size(scenario: Scenario, limit: int, what: str, otherwise: str) -> None:
    """Refuse a room with more LEDs than `what` can take in reasonable time."""
    if len(scenario.leds) > limit:
        raise InputError(
            f"the scenario has {len(scenario.leds):,} LEDs, and {what} takes at most {limit:,}; "
            f"{otherwise} takes any number"
        )


def problem_of(
    scenario: Scenario, pose: Pose, rate: Any, max_tilt_deg: Any, jitter_deg: Any = 0.0
) -> Problem:
    """The problem of one pose or of a flat batch; the other arguments broadcast against it."""
    links = link_geometry(scenario, pose)
    leds = len(scenario.leds)
    scale = scenario.drive_limit / required_amplitude(scenario, rate)
    weights = (links.weights * scale[..., None]).reshape(-1, leds)
    return Problem(
        weights,
        np.ascontiguousarray(links.directions.reshape(-1, leds, 3)),
        np.full(len(weights), np.radians(max_tilt_deg)),
        np.full((len(weights), 3), np.radians(jitter_deg)),
        scenario.receiver.cos_fov,
    )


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
