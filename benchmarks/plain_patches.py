"""Our own stand-in for owcsimpy: the method that it implements, in plain NumPy.

That is Schulze's (IEEE Trans. Commun., 2016): at each frequency, one dense matrix holds the gain
and the delay from every patch to every other. It takes one LED of order 1 that faces down, a PD
that faces up, and three bounces.
"""

from collections.abc import Iterator

import numpy as np

import vlcbo
from vlcbo.beyond.link.patches import SURFACES

LIGHT_M_S, UP = 299_792_458, np.array([[0.0, 0, 1]])


def _hops(source, facing, target, normal, cos_fov=0.0) -> tuple[np.ndarray, np.ndarray]:
    """The gain per m² and the delay (targets, sources) from Lambertian sources."""
    rays = [target[:, None, k] - source[:, k] for k in range(3)]
    length = np.sqrt(sum(ray**2 for ray in rays)).clip(1e-9)
    leaving = sum(ray * facing[:, k] for k, ray in enumerate(rays)).clip(0) / length
    arriving = -sum(ray * normal[:, None, k] for k, ray in enumerate(rays)) / length
    return leaving * arriving * (arriving > cos_fov) / (np.pi * length**2), length / LIGHT_M_S


class Room:
    """The three stages of a link: LED to patches, patches to patches, and patches to PD."""

    def __init__(self, scenario: vlcbo.Scenario, position_m: np.ndarray, side_m: float) -> None:
        size, surfaces = scenario.room.size_m, []
        cuts = np.round(size / side_m)
        for name, (axis, far) in zip(SURFACES, np.ndindex(3, 2), strict=True):
            lines = [(np.arange(n) + 0.5) * s / n for n, s in zip(cuts, size, strict=True)]
            lines[axis] = [far * size[axis]]
            centres = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
            kept = scenario.room.reflectance[name] * np.delete(size / cuts, axis).prod()
            inward = (1 - 2 * far) * np.eye(3)[axis]
            surfaces.append(np.hstack([centres, np.tile([*inward, kept], (len(centres), 1))]))
        centres, normals, kept = np.split(np.vstack(surfaces), [3, 6], axis=1)
        lit = _hops(scenario.leds.positions_m, -UP, centres, normals)
        passed = _hops(centres, normals, centres, normals)
        seen = _hops(centres, normals, position_m[None], UP, scenario.receiver.cos_fov)
        self.patches, self.delays = len(centres), (lit[1], passed[1], seen[1])
        self.gains = (kept * lit[0], kept * passed[0], 1e-4 * scenario.receiver.area_cm2 * seen[0])

    def responses(self, step_hz: float, *, stepped: bool) -> Iterator[complex]:
        """The reflected response at 0, `step_hz`, 2 `step_hz` and so on.

        `stepped` gets each matrix from the last by a product, which only even steps allow.
        """
        stages, frequency_hz = [gain.astype(complex) for gain in self.gains], 0.0
        turns = [np.exp(-2j * np.pi * step_hz * delay) for delay in self.delays if stepped]
        while True:
            lit, passed, seen = stages
            yield (seen @ (lit + passed @ (lit + passed @ lit))).item()
            frequency_hz += step_hz
            for k, (gain, delay) in enumerate(zip(self.gains, self.delays, strict=True)):
                if stepped:
                    stages[k] *= turns[k]
                else:
                    stages[k] = gain * np.exp(-2j * np.pi * frequency_hz * delay)
