"""Two rooms, and a ray tracer that shares no code with the package."""

from typing import NamedTuple

import numpy as np
from support import NO_BODY, PAPER

import vlcbo
from vlcbo.beyond.link.patches import SURFACES

LIGHT_M_S = 299_792_458
PD_AREA_M2 = 1e-4

# Configuration A of Barry et al., IEEE JSAC 1993, as quoted in github.com/com-rs/comnum.
BARRY = PAPER.replace(
    room={"size_m": [5, 5, 3]},
    leds={"positions_m": [[2.5, 2.5, 3]]},
    receiver={"fov_deg": 85},
    body=NO_BODY,
)
BARRY_POSE = vlcbo.Pose((0.5, 1, 0))
# A room with no symmetry, and with a tilted LED on a wall.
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


class Bounce(NamedTuple):
    """The rays where they meet a surface. Vectors have the shape (3, rays)."""

    place_m: np.ndarray
    inward: np.ndarray  # the surface's normal
    flux: np.ndarray  # that is reflected
    travelled_m: np.ndarray


def _dot(one, other):
    return np.einsum("ir,ir->r", one, other)


def _unit(vectors):
    return vectors / np.sqrt(_dot(vectors, vectors))


def trace(scenario, led, bounces, rays=500_000):
    """Follow random rays from one LED, and give a `Bounce` for each reflection."""
    rng = np.random.default_rng(0)

    def random_directions():
        return _unit(rng.standard_normal((rays, 3)).T.copy())

    leds = scenario.leds
    size_m = scenario.room.size_m[:, None]
    reflectance = np.array([scenario.room.reflectance[name] for name in SURFACES])

    # The rays are uniform in front of the LED, and their flux follows its beam.
    aim = leds.axes[led, 2]
    half_angle_deg = np.broadcast_to(leds.half_angle_deg, len(leds))[led]
    order = -np.log(2) / np.log(np.cos(np.radians(half_angle_deg)))
    direction = random_directions()
    direction *= np.sign(aim @ direction)
    flux = (order + 1) * (aim @ direction) ** order / rays
    place_m = leds.positions_m[led, :, None]
    travelled_m = 0

    each_ray = np.arange(rays)
    for _ in range(bounces):
        to_planes_m = (np.where(direction > 0, size_m, 0) - place_m) / direction
        axis = to_planes_m.argmin(axis=0)
        length_m = to_planes_m[axis, each_ray]
        is_far_side = direction[axis, each_ray] > 0
        inward = np.zeros((3, rays))
        inward[axis, each_ray] = np.where(is_far_side, -1, 1)

        place_m = place_m + length_m * direction
        flux = flux * reflectance[2 * axis + is_far_side]
        travelled_m = travelled_m + length_m
        yield Bounce(place_m, inward, flux, travelled_m)
        direction = _unit(inward + random_directions())  # the cosine law


def received(scenario, pose, bounce):
    """The gain and the delay of each ray that shines at the PD from where it has landed."""
    to_pd_m = pose.position_m[:, None] - bounce.place_m
    distance_m = np.sqrt(_dot(to_pd_m, to_pd_m))
    cos_leaving = _dot(to_pd_m, bounce.inward) / distance_m
    cos_arriving = -(pose.rotation[:, 2] @ to_pd_m) / distance_m
    gains = PD_AREA_M2 / np.pi * bounce.flux * cos_leaving * cos_arriving / distance_m**2
    delays_s = (bounce.travelled_m + distance_m) / LIGHT_M_S
    in_view = cos_arriving >= np.cos(np.radians(scenario.receiver.fov_deg))
    return gains[in_view], delays_s[in_view]


def traced(scenario, led, pose, bounces, rays=500_000):
    """The gains and the delays of the rays that reach the PD, over all `bounces` together."""
    by_bounce = [received(scenario, pose, bounce) for bounce in trace(scenario, led, bounces, rays)]
    gains, delays_s = np.hstack(by_bounce)
    return gains, delays_s
