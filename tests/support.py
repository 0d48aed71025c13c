"""Inputs and slow, plain reference computations that several test files share."""

import ast
import itertools
import re

import numpy as np
from scipy.spatial.transform import Rotation

import vlcbo

PAPER = vlcbo.Scenario.paper()
POSE = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=-45, pitch_deg=30)
NO_BODY = {"cylinders_m": []}


def random_poses(seed, count, size_m=(6, 6, 3)):
    rng = np.random.default_rng(seed)
    position = rng.uniform((0, 0, 0.7), (size_m[0], size_m[1], 1.4), (count, 3))
    return vlcbo.Pose(position, *rng.uniform((-180, 0, -20), (180, 60, 20), (count, 3)).T)


def random_room(seed, most_leds=12):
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
    tilt, azimuth = np.meshgrid(
        np.radians(np.linspace(0, max_tilt_deg, rings)), np.linspace(0, 2 * np.pi, spokes)
    )
    across = np.sin(tilt)
    points = [across * np.cos(azimuth), across * np.sin(azimuth), np.cos(tilt)]
    return np.stack(points, axis=-1).reshape(-1, 3)


def least_power(scenario, gains, rate):
    """The optimum of (23) for each row of gains, by bisection on the water level."""
    from vlcbo.model.rate import required_amplitude

    need, limit = required_amplitude(scenario, rate), scenario.drive_limit
    low, high = np.full((len(gains), 1), 1e-6), np.full((len(gains), 1), 1e30)
    for _ in range(60):
        level = np.sqrt(low * high)
        enough = np.sum(gains * np.minimum(limit, level * gains), axis=1, keepdims=True) >= need
        low, high = np.where(enough, low, level), np.where(enough, level, high)
    power = scenario.signal.variance * np.sum(np.minimum(limit, high * gains) ** 2, axis=1)
    return np.where(limit * gains.sum(axis=1) >= need, power, np.inf)


def box_rotations(jitter_deg, side=13):
    """A grid over the rotation box, built by SciPy and not by the package."""
    axes = [np.linspace(-bound, bound, side) for bound in np.broadcast_to(jitter_deg, 3)]
    return Rotation.from_euler("ZXY", list(itertools.product(*axes)), degrees=True).as_matrix()


def names_used(source):
    """The dotted names of vlcbo that `source` imports, or reaches as attributes of an import."""
    nodes = list(ast.walk(ast.parse(source)))
    bound, used = {}, set()
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.split(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                used.add(alias.name)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would hide its layer"
            for alias in node.names:
                bound[alias.asname or alias.name] = name = f"{node.module}.{alias.name}"
                used.add(name)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in bound and re.fullmatch(r"[\w.]+", rest):
                used.add(f"{bound[first]}.{rest}")
    return {name for name in used if name.split(".")[0] == "vlcbo"}


def within(name, *places):
    return any(f"{name}.".startswith(f"{place}.") for place in places)


def flags_in(message):
    """The first value that `message` suggests for each flag, as options of `load_track`."""
    pairs = re.findall(r"--(columns|\w+-axes|offset-m) (\S*[\w.])", message)[::-1]
    options = {flag.replace("-", "_"): value for flag, value in pairs}
    return {k: list(map(float, v.split(","))) if k == "offset_m" else v for k, v in options.items()}
