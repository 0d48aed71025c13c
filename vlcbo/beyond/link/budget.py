"""`link_budget`: the light that arrives, the SNR and the delay spread."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.beyond.link.paths import Paths, for_each_part, prepare_room
from vlcbo.checks import Array
from vlcbo.model.channel import check_pose, flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

_MILLIWATT = 1e-3


@dataclass(frozen=True, eq=False)
class LinkBudget:
    """What `link_budget` returns. Each field has the batch's shape."""

    received_dbm: Array
    snr_db: Array
    delay_spread_s: Array


def _delay_spread_s(times_s: Array, gains: Array, beams: Array) -> Array:
    """The RMS delay spread (P,) of the arrivals (P, N, K), with each LED weighted by its beam."""
    weights = gains * np.abs(beams[..., None])
    with np.errstate(invalid="ignore"):  # no signal gives NaN
        weights /= weights.sum(axis=(1, 2), keepdims=True)
    mean_s = np.einsum("pnk,pnk->p", weights, times_s)
    from_mean_s = times_s - mean_s[:, None, None]
    return np.sqrt(np.einsum("pnk,pnk,pnk->p", weights, from_mean_s, from_mean_s))


def link_budget(
    scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike, *, bounces: int | None = 0
) -> LinkBudget:
    """The received light, the SNR and the RMS delay spread, for a `beam` (..., N).

    The light is that on the PD: after the filter and the concentrator, before the responsivity.
    The gains g are those at 0 Hz, with up to `bounces` reflections. The delay spread is the
    standard deviation of the time of arrival, weighted by Σ |pᵢ| hᵢ(t).
    """
    check_pose(scenario, pose)
    normal = checks.directions("normal", normal)
    beam = checks.vectors("beam", beam, len(scenario.leds))
    shape, poses, (normals, beams) = flat_cases(
        scenario, pose, floats_per_case=24, normal=normal, beam=beam
    )
    bounces = prepare_room(scenario, bounces)
    total_gain = np.empty(len(normals))
    amplitude = np.empty(len(normals))
    spread_s = np.empty(len(normals))

    def fill(part: slice, paths: Paths) -> None:
        times_s, gains = paths.arrivals()
        dc_gains = gains.sum(axis=-1)
        total_gain[part] = dc_gains.sum(axis=-1)
        amplitude[part] = (dc_gains * beams[part]).sum(axis=-1)
        spread_s[part] = _delay_spread_s(times_s, gains, beams[part])

    for_each_part(fill, scenario, poses, normals, bounces)

    # A gain includes the responsivity, and the light on the PD does not.
    received_w = total_gain * scenario.leds.bias_a / scenario.receiver.responsivity
    snr = scenario.signal.variance * amplitude**2 / scenario.receiver.noise_variance
    with np.errstate(divide="ignore"):  # no light gives −∞
        received_dbm = 10 * np.log10(received_w / _MILLIWATT)
        snr_db = 10 * np.log10(snr)
    return LinkBudget(
        received_dbm=received_dbm.reshape(shape)[()],
        snr_db=snr_db.reshape(shape)[()],
        delay_spread_s=spread_s.reshape(shape)[()],
    )
