"""`link_budget`: the light that arrives, the SNR and the delay spread."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.beyond.link.paths import Paths, for_each_part, prepared
from vlcbo.checks import Array
from vlcbo.model.channel import check_pose, flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class LinkBudget:
    """What `link_budget` returns. Each field has the batch's shape."""

    received_dbm: Array  # the mean light from all LEDs at their bias; −inf if there is none
    snr_db: Array  # ε(gᵀp)²/σ², electrical; −inf if no signal arrives
    delay_spread_s: Array  # NaN if no signal arrives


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
    bounces = prepared(scenario, bounces)
    light, amplitude, spread_s = np.empty((3, len(normals)))

    def fill(part: slice, paths: Paths) -> None:
        times_s, gains = paths.arrivals()
        total = gains.sum(axis=-1)
        light[part], amplitude[part] = total.sum(axis=-1), (total * beams[part]).sum(axis=-1)
        weights = gains * np.abs(beams[part, :, None])
        with np.errstate(invalid="ignore"):
            weights /= weights.sum(axis=(1, 2), keepdims=True)
        times_s -= np.einsum("pnk,pnk->p", weights, times_s)[:, None, None]
        spread_s[part] = np.sqrt(np.einsum("pnk,pnk,pnk->p", weights, times_s, times_s))

    for_each_part(scenario, poses, normals, bounces, 1, fill)
    watts = light * scenario.leds.bias_a / scenario.receiver.responsivity
    snr = scenario.signal.variance * amplitude**2 / scenario.receiver.noise_variance
    with np.errstate(divide="ignore"):
        fields = 10 * np.log10(watts / 1e-3), 10 * np.log10(snr), spread_s
    return LinkBudget(*(field.reshape(shape)[()] for field in fields))
