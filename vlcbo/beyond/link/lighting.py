"""How bright the lamps make the room."""

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.model.blockage import blocked_by_bystanders
from vlcbo.model.channel import arrivals, check_positions, gains_toward
from vlcbo.model.scenario import Scenario
from vlcbo.runtime.threads import map_chunks


def illuminance(scenario: Scenario, position_m: ArrayLike, normal: ArrayLike = (0, 0, 1)) -> Array:
    """Direct illuminance in lux (...), at points (..., 3) of a plane that faces `normal`.

    `normal` is in the room's frame. Each lamp emits `leds.flux_lm`, or else the flux of its
    photometric file. Bystanders cast shadows; reflected light is not included.
    """
    points = checks.vectors("position_m", position_m)
    check_positions(scenario, points)
    facing = checks.directions("normal", normal)
    leds = scenario.leds
    if leds.flux_lm is None and not leds.photometry:
        raise InputError("illuminance needs each lamp's flux: set leds.flux_lm, in lumens")
    flux = [table.flux_lm for table in leds.photometry] if leds.flux_lm is None else leds.flux_lm

    shape = checks.common_shape(
        floats_per_case=7, position_m=points.shape[:-1], normal=facing.shape[:-1]
    )
    points, facing = (np.broadcast_to(v, (*shape, 3)).reshape(-1, 3) for v in (points, facing))
    lux = np.empty(len(points))

    def fill(part: slice) -> None:
        rays, toward, density = arrivals(scenario, points[part])
        free = ~blocked_by_bystanders(scenario.bystanders, points[part], rays)
        lux[part] = gains_toward(density * free * flux, toward, facing[part], 0.0).sum(axis=1)

    map_chunks(fill, len(points), 2**15 // len(leds), least_chunks=2, unit="points")
    return lux.reshape(shape)[()]
