"""Judge any normal and beam under jitter, on the true channel: field of view included."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.model.cases import check_pose, chunks, flat_cases
from vlcbo.model.channel import gains_toward, link_geometry
from vlcbo.model.pose import Pose, rotation_matrix
from vlcbo.model.rate import rate_of_amplitude
from vlcbo.model.scenario import Scenario
from vlcbo.request import check_jitter, check_rate, check_size
from vlcbo.runtime.threads import map_chunks

MAX_AUDIT_LEDS = 1_000  # the exact worst case grows with the cube of the LEDs

# The memory that a request needs, in floats.
_FLOATS_PER_CASE = 25  # a flat pose, its normal and its jitter, with their temporary copies
_FLOATS_PER_DRAW = 3  # the amplitude, the signal-to-noise ratio and the rate, at each pose
_FLOATS_PER_COMPARISON = 0.2  # a boolean takes one byte

# The sizes of chunks.
_WORST_CASE_CHUNK_LINKS = 2**14  # poses × LEDs, few enough for their arrays to stay in the cache
_OUTAGE_CHUNK_GAINS = 2**22  # poses × draws × LEDs; large, as a chunk's poses share their rotations
_MIN_DRAWS_PER_POSE = 100  # fewer count as this many, to bound the memory of a chunk's geometry


@dataclass(frozen=True, eq=False)
class Outage:
    """How often random rotations miss the rate."""

    probability: Array
    low: Array
    high: Array
    rates: Array = field(repr=False)


class _Cases(NamedTuple):
    """The P designs to judge, along one axis."""

    shape: tuple[int, ...]  # of the batch that they came from
    poses: Pose  # (P,)
    normals: Array  # (P, 3), at unit length
    beams: Array  # (P, N)
    jitter_deg: Array  # (P, 3)


def _check_cases(
    scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike, jitter_deg: ArrayLike
) -> _Cases:
    """Check the arguments that both audits take, and broadcast them to flat cases."""
    check_pose(scenario, pose)  # first, because the beam's check reads the scenario
    shape, poses, (normals, beams, jitters_deg) = flat_cases(
        scenario,
        pose,
        floats_per_case=_FLOATS_PER_CASE,
        normal=checks.directions("normal", normal),
        beam=checks.vectors("beam", beam, length=len(scenario.leds)),
        jitter_deg=check_jitter(jitter_deg),
    )
    return _Cases(shape, poses, normals, beams, jitters_deg)


def worst_case_rate(
    scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike, *, jitter_deg: ArrayLike
) -> Array:
    """The least rate (...) over every rotation R·R_Δ of the box ±`jitter_deg`, in bit/s/Hz.

    It is computed exactly, not sampled. Where an LED leaves the view it is the rate just after it
    has left. The beam must have no negative entry.
    """
    from vlcbo.beyond.exact.worst_case import worst_signal  # not part of `import vlcbo`

    cases = _check_cases(scenario, pose, normal, beam, jitter_deg)
    checks.numbers("beam", beam, least=0)
    check_size(scenario, MAX_AUDIT_LEDS, what="the exact worst case", otherwise="vlcbo.outage")
    amplitudes = np.empty(len(cases.poses))

    def fill(rows: slice) -> None:
        links = link_geometry(scenario, cases.poses[rows])
        amplitudes[rows] = worst_signal(
            links.weights * cases.beams[rows],
            links.directions,
            scenario.receiver.cos_fov,
            cases.normals[rows],
            np.radians(cases.jitter_deg[rows]),
        )

    step = _WORST_CASE_CHUNK_LINKS // len(scenario.leds)
    map_chunks(fill, len(amplitudes), step, least_chunks=4)
    return rate_of_amplitude(scenario, amplitudes.reshape(cases.shape))


def outage(
    scenario: Scenario,
    pose: Pose,
    normal: ArrayLike,
    beam: ArrayLike,
    *,
    rate: ArrayLike,
    jitter_deg: ArrayLike,
    draws: int = 10_000,
    seed: int = 0,
) -> Outage:
    """Monte-Carlo outage when the errors of yaw, pitch and roll are uniform in ±`jitter_deg`.

    Every pose of a batch meets the same draws, so a result does not depend on its neighbours.
    """
    from vlcbo.intervals import clopper_pearson  # SciPy is slow to import

    cases = _check_cases(scenario, pose, normal, beam, jitter_deg)
    required_rate = check_rate(rate)
    draws = checks.integer("draws", draws, least=1, most=checks.MAX_CASES)
    _check_memory_for_draws(cases, required_rate.shape, draws)
    generator = np.random.default_rng(checks.integer("seed", seed, least=0))

    relative_errors = generator.uniform(-1, 1, (draws, 3))
    amplitudes = _amplitudes_with_errors(scenario, cases, relative_errors)
    rates = rate_of_amplitude(scenario, amplitudes.reshape(*cases.shape, draws))

    misses = np.count_nonzero(rates < required_rate[..., None], axis=-1)
    low, high = clopper_pearson(misses, draws - misses)
    return Outage(probability=misses / draws, low=low[()], high=high[()], rates=rates)


def _check_memory_for_draws(cases: _Cases, rate_shape: tuple[int, ...], draws: int) -> None:
    """Refuse more draws than can be compared with the required rates, or can be stored."""
    checks.common_shape(
        floats_per_case=_FLOATS_PER_COMPARISON,
        pose=(*cases.shape, 1),
        rate=(*rate_shape, 1),
        draws=(draws,),
    )
    pose_count = len(cases.poses)
    shared_floats = 3 / max(pose_count, 1)  # all poses share a draw's three errors
    checks.check_memory(
        f"draws = {draws:,} at each pose",
        cases=draws * pose_count,
        floats_per_case=_FLOATS_PER_DRAW + shared_floats,
    )


def _amplitudes_with_errors(scenario: Scenario, cases: _Cases, relative_errors: Array) -> Array:
    """The received gᵀp (P, D), for errors (D, 3) that are shares of each case's jitter bounds."""
    draws = len(relative_errors)
    led_count = len(scenario.leds)
    cos_fov = scenario.receiver.cos_fov
    amplitudes = np.empty((len(cases.poses), draws))

    def fill(rows: slice) -> None:
        links = link_geometry(scenario, cases.poses[rows])
        normals = cases.normals[rows]
        beams = cases.beams[rows]
        jitter_deg = cases.jitter_deg[rows]
        for some_draws in chunks(draws, width=led_count):
            for k in range(len(normals)):
                # Rotations are slow to compute, so reuse them while the bounds stay the same.
                if k == 0 or (jitter_deg[k] != jitter_deg[k - 1]).any():
                    errors_deg = relative_errors[some_draws] * jitter_deg[k]
                    rotations = rotation_matrix(*errors_deg.T)
                # To turn the device is to turn its one normal, in place of N directions.
                turned_normals = np.einsum("dij,j->di", rotations, normals[k])
                gains = gains_toward(links.weights[k], links.directions[k], turned_normals, cos_fov)
                amplitudes[rows.start + k, some_draws] = gains @ beams[k]

    gains_per_pose = max(draws, _MIN_DRAWS_PER_POSE) * led_count
    map_chunks(fill, len(amplitudes), step=_OUTAGE_CHUNK_GAINS // gains_per_pose)
    return amplitudes
