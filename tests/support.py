"""Inputs and slow, plain reference computations that several test files share."""

import ast
import itertools
import re

import numpy as np
from scipy.spatial.transform import Rotation

import vlcbo
from vlcbo.model.rate import required_amplitude

PAPER = vlcbo.Scenario.paper()
POSE = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=-45, pitch_deg=30)
NO_BODY = {"cylinders_m": []}


def random_poses(seed, count, size_m=(6, 6, 3)):
    """Poses anywhere over the floor of a room of `size_m`, at the heights of a hand."""
    rng = np.random.default_rng(seed)
    width_m, depth_m = size_m[:2]
    position_m = rng.uniform((0, 0, 0.7), (width_m, depth_m, 1.4), (count, 3))
    yaw_deg, pitch_deg, roll_deg = rng.uniform((-180, 0, -20), (180, 60, 20), (count, 3)).T
    return vlcbo.Pose(position_m, yaw_deg, pitch_deg, roll_deg)


def random_room(seed, most_leds=12):
    """A room with a random size, field of view, and LEDs at heights of 2 m or more."""
    rng = np.random.default_rng(seed)
    size = rng.uniform((3, 3, 2.4), (8, 8, 3.5))
    count = rng.integers(1, most_leds + 1)
    return PAPER.replace(
        room={"size_m": size},
        leds={
            "positions_m": rng.uniform((0, 0, 2), size, (count, 3)),
            "half_angle_deg": rng.uniform(30, 75, count),
        },
        receiver={"fov_deg": rng.choice([10, 25, 45, 60, 80, 90])},
    )


def cone_normals(max_tilt_deg, rings=60, spokes=240):
    """A polar grid (rings × spokes, 3) over the normals that the tilt limit allows."""
    tilt, azimuth = np.meshgrid(
        np.radians(np.linspace(0, max_tilt_deg, rings)), np.linspace(0, 2 * np.pi, spokes)
    )
    sin_tilt = np.sin(tilt)
    points = [sin_tilt * np.cos(azimuth), sin_tilt * np.sin(azimuth), np.cos(tilt)]
    return np.stack(points, axis=-1).reshape(-1, 3)


def least_power(scenario, gains, rate):
    """The optimum of (23) for each row of gains, by bisection on μ in pᵢ = min(limit, μgᵢ)."""
    required = required_amplitude(scenario, rate)
    limit = scenario.drive_limit
    low = np.full((len(gains), 1), 1e-6)
    high = np.full((len(gains), 1), 1e30)
    for _ in range(60):
        middle = np.sqrt(low * high)
        beam = np.minimum(limit, middle * gains)
        is_enough = np.sum(gains * beam, axis=1, keepdims=True) >= required
        low = np.where(is_enough, low, middle)
        high = np.where(is_enough, middle, high)
    beam = np.minimum(limit, high * gains)
    power = scenario.signal.variance * np.sum(beam**2, axis=1)
    is_feasible = limit * gains.sum(axis=1) >= required
    return np.where(is_feasible, power, np.inf)


def box_rotations(jitter_deg, side=13):
    """A grid over the rotation box, built by SciPy and not by the package."""
    axes = [np.linspace(-bound, bound, side) for bound in np.broadcast_to(jitter_deg, 3)]
    return Rotation.from_euler("ZXY", list(itertools.product(*axes)), degrees=True).as_matrix()


def names_used(source):
    """The dotted names of vlcbo that `source` imports, or reaches as attributes of an import."""
    nodes = list(ast.walk(ast.parse(source)))
    bound = {}  # the dotted name for which each imported name stands
    used = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.split(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                used.add(alias.name)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its layer"
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                bound[alias.asname or alias.name] = name
                used.add(name)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in bound and re.fullmatch(r"[\w.]+", rest):
                used.add(f"{bound[first]}.{rest}")
    return {name for name in used if name.split(".")[0] == "vlcbo"}


def within(name, *places):
    """Whether the dotted `name` is one of `places`, or inside one."""
    return any(f"{name}.".startswith(f"{place}.") for place in places)


def flags_in(message):
    """The first value that `message` suggests for each flag, as options of `load_track`."""
    options = {}
    for flag, value in re.findall(r"--(columns|\w+-axes|offset-m) (\S*[\w.])", message):
        options.setdefault(flag.replace("-", "_"), value)
    if "offset_m" in options:
        options["offset_m"] = [float(number) for number in options["offset_m"].split(",")]
    return options
