"""Two rooms, and a ray tracer that shares no code with the package."""

import numpy as np
from support import NO_BODY, PAPER

import vlcbo
from vlcbo.beyond.link.patches import SURFACES

# Configuration A of Barry et al., IEEE JSAC 1993, as quoted in github.com/com-rs/comnum.
BARRY = PAPER.replace(
    room={"size_m": [5, 5, 3]},
    leds={"positions_m": [[2.5, 2.5, 3]]},
    receiver={"fov_deg": 85},
    body=NO_BODY,
)
BARRY_POSE = vlcbo.Pose((0.5, 1, 0))
ODD = PAPER.replace(
    room={
        "size_m": [7, 3, 2.5],
        "reflectance": dict(zip(SURFACES, [0.9, 0.1, 0.5, 0.7, 0.2, 0.6], strict=True)),
    },
    leds={
        "positions_m": [[0, 1, 2], [5, 2, 2.5]],
        "normals": [[1, 1, -1], [0, 0, -1]],
        "half_angle_deg": [30, 70],
    },
)


def traced(scenario, led, pose, bounces, rays=500_000):
    """Gains and delays (bounces, rays) of random rays: where one lands, it shines at the PD."""
    rng, each = np.random.default_rng(0), np.arange(rays)

    def unit(vectors):
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    leds, size = scenario.leds, scenario.room.size_m
    aim, half_angle = leds.axes[led, 2], np.broadcast_to(leds.half_angle_deg, len(leds))[led]
    order = -np.log(2) / np.log(np.cos(np.radians(half_angle)))
    ahead = unit(rng.standard_normal((rays, 3)))
    ahead *= np.sign(ahead @ aim)[:, None]
    flux, place = (order + 1) * (ahead @ aim) ** order / rays, leds.positions_m[led]
    reflectance = np.array([scenario.room.reflectance[name] for name in SURFACES])
    gains, lengths, travelled = [], [], 0
    for _ in range(bounces):
        distances = ((ahead > 0) * size - place) / ahead
        axis = distances.argmin(axis=1)
        place = place + distances[each, axis, None] * ahead
        flux = flux * reflectance[2 * axis + (ahead[each, axis] > 0)]
        inward = -np.sign(ahead) * np.eye(3)[axis]
        sight = pose.position_m - place
        leaving, arriving = np.sum(unit(sight) * inward, axis=1), -unit(sight) @ pose.rotation[:, 2]
        seen = arriving >= np.cos(np.radians(scenario.receiver.fov_deg))
        gains.append(1e-4 / np.pi * flux * leaving * arriving * seen / np.sum(sight**2, axis=1))
        travelled = travelled + distances[each, axis]
        lengths.append(travelled + np.linalg.norm(sight, axis=1))
        ahead = unit(inward + unit(rng.standard_normal((rays, 3))))  # the cosine law
    return np.array(gains), np.array(lengths) / 299_792_458
