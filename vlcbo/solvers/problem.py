"""Problem (22) in the units in which every solver works."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array, Mask
from vlcbo.model.channel import gains_toward, link_geometry
from vlcbo.model.pose import Pose
from vlcbo.model.rate import required_amplitude
from vlcbo.model.scenario import Scenario

GAIN_BOUNDS = ("printed", "true")  # the two readings of eq. (34)
UNCERTAINTIES = ("ellipsoid", "box")  # the two choices of the set (38)


@dataclass(frozen=True)
class Problem:
    """For each of P poses: minimise ‖x‖² subject to g(n)ᵀx ≥ 1, 0 ≤ x ≤ 1 and n in the cone.

    The drive x is the beam over its limit I_DC/A, and gains are scaled so that the rate needs a
    signal of 1. In the paper's own units c₁ is near 1e-11, below any solver's tolerance.
    The cost ‖x‖² is the power over ε(I_DC/A)².
    """

    weights: Array  # (P, N)
    directions: Array  # (P, N, 3)
    max_tilt: Array  # (P,), radians
    jitter: Array  # (P, 3), radians: ᾱ, β̄, γ̄
    cos_fov: float
    true_bounds: bool = False  # for Algorithm 3: see `uncertainty.gain_bounds`
    guards_box: bool = False  # for Algorithm 3: see `alternating.channel_at`

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        pose: Pose,
        rate: Any,
        max_tilt_deg: Any,
        jitter_deg: Any = 0.0,
        gain_bounds: str = "printed",
        uncertainty: str = "ellipsoid",
    ) -> Problem:
        """The problem of one pose or of a flat batch; the other arguments broadcast against it."""
        links = link_geometry(scenario, pose)
        leds = len(scenario.leds)
        scale = scenario.drive_limit / required_amplitude(scenario, rate)
        weights = (links.weights * scale[..., None]).reshape(-1, leds)
        return cls(
            weights,
            np.ascontiguousarray(links.directions.reshape(-1, leds, 3)),
            np.full(len(weights), np.radians(max_tilt_deg)),
            np.full((len(weights), 3), np.radians(jitter_deg)),
            scenario.receiver.cos_fov,
            checks.choice("gain_bounds", gain_bounds, GAIN_BOUNDS) == "true",
            checks.choice("uncertainty", uncertainty, UNCERTAINTIES) == "box",
        )

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Any) -> Problem:
        return Problem(
            self.weights[rows],
            self.directions[rows],
            self.max_tilt[rows],
            self.jitter[rows],
            self.cos_fov,
            self.true_bounds,
            self.guards_box,
        )

    def needing(self, signal: Array) -> Problem:
        """The same problem, at the rates that need `signal` (P,) times as much."""
        return replace(self, weights=self.weights / signal[:, None])

    def gains(self, normal: Array) -> Array:
        """The scaled gains (P, N) for normals (P, 3)."""
        return gains_toward(self.weights, self.directions, normal, self.cos_fov)

    def reachable(self) -> Mask:
        """Which LEDs (P, N) some admissible normal has in view."""
        widest = np.cos(self.max_tilt + np.arccos(self.cos_fov))
        return (self.weights > 0) & (self.directions[..., 2] >= widest[:, None])


@dataclass(frozen=True)
class Solution:
    """What a solver returns for a `Problem`."""

    normal: Array  # (P, 3)
    drive: Array  # (P, N); zero where nothing was found
    bound: Array  # (P,): no design costs less; infinite if it is proven that none exists
    cut_short: Mask  # (P,): a work limit ended the search
    history: Array  # (P, K): the cost at each iteration, NaN after the last

    @classmethod
    def of(cls, normal: Array, drive: Array, bound: Array) -> Solution:
        """The answer of a solver that has no work limit and no iterations."""
        return cls(normal, drive, bound, np.zeros(len(drive), bool), np.empty((len(drive), 0)))

    @classmethod
    def blank(cls, problem: Problem) -> Solution:
        """Nothing found and nothing proven; for a solver to fill in."""
        up = np.tile([0.0, 0.0, 1.0], (len(problem), 1))
        return cls.of(up, np.zeros_like(problem.weights), np.zeros(len(problem)))
