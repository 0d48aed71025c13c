"""Judge any normal and beam under jitter, on the true channel: field of view included."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.model.channel import check_pose, chunks, flat_cases, gains_toward, link_geometry
from vlcbo.model.pose import Pose, rotation_matrix
from vlcbo.model.rate import rate_of_amplitude
from vlcbo.model.scenario import Scenario
from vlcbo.request import check_jitter, check_rate, check_size
from vlcbo.runtime.threads import map_chunks

MAX_AUDIT_LEDS = 1_000


@dataclass(frozen=True, eq=False)
class Outage:
    """How often random rotations miss the rate."""

    probability: Array  # (...)
    low: Array  # (...): the 95% Clopper-Pearson interval
    high: Array  # (...)
    rates: Array = field(repr=False)  # (..., draws), bit/s/Hz


def _flattened(
    scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike, jitter_deg: ArrayLike
) -> tuple[tuple[int, ...], Pose, Array, Array, Array]:
    check_pose(scenario, pose)
    shape, poses, (normals, beams, jitter) = flat_cases(
        scenario,
        pose,
        floats_per_case=25,
        normal=checks.directions("normal", normal),
        beam=checks.vectors("beam", beam, len(scenario.leds)),
        jitter_deg=check_jitter(jitter_deg),
    )
    return shape, poses, normals, beams, jitter


def worst_case_rate(
    scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike, *, jitter_deg: ArrayLike
) -> Array:
    """The least rate (...) over every rotation R·R_Δ of the box ±`jitter_deg`, in bit/s/Hz.

    It is computed exactly, not sampled. Where an LED leaves the view it is the rate just after it
    has left. The beam must have no negative entry.
    """
    from vlcbo.beyond.exact.worst_case import worst_signal

    shape, poses, normals, beams, jitter = _flattened(scenario, pose, normal, beam, jitter_deg)
    checks.numbers("beam", beam, least=0)
    check_size(scenario, MAX_AUDIT_LEDS, "the exact worst case", "vlcbo.outage")
    signal = np.empty(len(normals))

    def fill(part: slice) -> None:
        links = link_geometry(scenario, poses[part])
        signal[part] = worst_signal(
            links.weights * beams[part],
            links.directions,
            scenario.receiver.cos_fov,
            normals[part],
            np.radians(jitter[part]),
        )

    map_chunks(fill, len(signal), 2**14 // len(scenario.leds), least_chunks=4)
    return rate_of_amplitude(scenario, signal.reshape(shape))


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
    from vlcbo.intervals import clopper_pearson

    shape, poses, normals, beams, jitter = _flattened(scenario, pose, normal, beam, jitter_deg)
    required = check_rate(rate)
    draws = checks.integer("draws", draws, 1, checks.MAX_CASES)
    checks.common_shape(
        floats_per_case=0.2, pose=(*shape, 1), rate=(*required.shape, 1), draws=(draws,)
    )
    checks.check_memory(
        f"draws = {draws:,} at each pose", draws * len(normals), 3 + 3 / max(len(normals), 1)
    )
    errors = np.random.default_rng(checks.integer("seed", seed, 0)).uniform(-1, 1, (draws, 3))

    signal = np.empty((len(normals), draws))
    cos_fov = scenario.receiver.cos_fov

    def fill(rows: slice) -> None:
        links = link_geometry(scenario, poses[rows])
        for part in chunks(draws, len(scenario.leds)):
            for k, p in enumerate(range(rows.start, rows.stop)):
                if k == 0 or (jitter[p] != jitter[p - 1]).any():
                    rotations = rotation_matrix(*(errors[part] * jitter[p]).T)
                shaken = np.einsum("dij,j->di", rotations, normals[p])
                gains = gains_toward(links.weights[k], links.directions[k], shaken, cos_fov)
                signal[p, part] = gains @ beams[p]

    map_chunks(fill, len(normals), 2**22 // (max(draws, 100) * len(scenario.leds)))

    rates = rate_of_amplitude(scenario, signal.reshape(*shape, draws))
    misses = np.count_nonzero(rates < required[..., None], axis=-1)
    low, high = clopper_pearson(misses, draws - misses)
    return Outage(misses / draws, low[()], high[()], rates)
