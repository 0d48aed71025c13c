"""A room's six surfaces cut into patches, and the exact form factors between them."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlcbo.checks import Array

SURFACES = ("x0", "x1", "y0", "y1", "floor", "ceiling")  # surface 2k + side is normal to axis k
TARGET_COUNT = 2400


def _across(axis: int) -> tuple[int, int]:
    """The two axes that lie in a surface normal to `axis`, in the order of its patches."""
    first, second = (other for other in range(3) if other != axis)
    return first, second


def _parallel(u: Array, v: Array, gap: float) -> Array:
    """The antiderivative whose corner sums give area × form factor between parallel rectangles."""
    along_u, along_v = np.hypot(u, gap), np.hypot(v, gap)
    angles = v * along_u * np.arctan2(v, along_u) + u * along_v * np.arctan2(u, along_v)
    return (angles - gap**2 / 2 * np.log(u * u + v * v + gap**2)) / (2 * np.pi)


def _perpendicular(shared: Array, reach: Array) -> Array:
    """The same at a right angle: `shared` runs along the common edge, `reach` across it."""
    logarithm = np.log(np.maximum(reach**2 + shared**2, 1e-300))
    angle = shared * reach * np.arctan2(shared, reach)
    return (angle - (reach**2 - shared**2) / 4 * logarithm) / (2 * np.pi)


@dataclass(frozen=True)
class Patches:
    """About `TARGET_COUNT` nearly square patches, numbered surface by surface."""

    size_m: tuple[float, ...]
    split: int = 1  # cuts each of those into `split` × `split`

    @cached_property
    def cuts(self) -> np.ndarray:
        """The number of patches along each axis."""
        x, y, z = self.size_m
        side = np.sqrt(2 * (x * y + y * z + z * x) / TARGET_COUNT)
        return np.clip(np.round(np.divide(self.size_m, side)), 2, 200).astype(int) * self.split

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of patches on each surface."""
        return np.repeat(self.cuts.prod() // self.cuts, 2)

    @cached_property
    def areas(self) -> Array:
        steps = np.divide(self.size_m, self.cuts)
        return np.repeat(np.repeat(steps.prod() / steps, 2), self.counts)

    @cached_property
    def edges(self) -> list[Array]:
        """Where the patches meet, along each axis."""
        return [np.linspace(0, size, n + 1) for size, n in zip(self.size_m, self.cuts, strict=True)]

    def points(self, *shares: float) -> Array:
        """Points (patches, len(shares)², 3) that lie at `shares` of each side of each patch."""
        surfaces = []
        for axis, side in np.ndindex(3, 2):
            u, v = (
                self.edges[k][:-1, None] + self.edges[k][1] * np.array(shares)
                for k in _across(axis)
            )
            plane = np.stack(np.broadcast_arrays(u[:, None, :, None], v[None, :, None, :]), axis=-1)
            plane = plane.reshape(-1, len(shares) ** 2, 2)
            surfaces.append(np.insert(plane, axis, side * self.size_m[axis], -1))
        return np.concatenate(surfaces)

    @cached_property
    def centres(self) -> Array:
        return self.points(0.5)[:, 0]

    @property
    def side_m(self) -> float:
        """The longest side of a patch."""
        return float(np.max(np.divide(self.size_m, self.cuts)))

    def ring(self, axis: int) -> np.ndarray:
        """The patches (along, around) of the four surfaces that run along `axis`."""
        starts, strips = np.cumsum(self.counts) - self.counts, []
        for surface in (s for s in range(6) if s // 2 != axis):
            axes = _across(surface // 2)
            grid = np.arange(self.counts[surface]).reshape(self.cuts[list(axes)])
            strips.append(starts[surface] + (grid if axes[0] == axis else grid.T))
        return np.hstack(strips)

    def solid_angles(self, origin_m: Array) -> Array:
        """The solid angle of each patch, seen from `origin_m`."""
        surfaces = []
        for axis, side in np.ndindex(3, 2):
            u, v = np.ix_(*(self.edges[k] - origin_m[k] for k in _across(axis)))
            gap = max(abs(origin_m[axis] - side * self.size_m[axis]), 1e-12)
            corners = np.arctan2(u * v, gap * np.sqrt(u * u + v * v + gap**2))
            surfaces.append(np.diff(np.diff(corners, axis=0), axis=1).ravel())
        return np.concatenate(surfaces)

    def _exchange(self, one: int, other: int) -> Array:
        """Area × form factor from each patch of surface `one` to each of surface `other`."""
        # Each corner's coordinates, on four array axes: two for each surface.
        nodes = iter(np.ix_(*(self.edges[axis] for s in (one, other) for axis in _across(s // 2))))
        here, there = ({axis: next(nodes) for axis in _across(s // 2)} for s in (one, other))
        a, b = one // 2, other // 2
        if a == b:
            u, v = (here[axis] - there[axis] for axis in here)
            sums = _parallel(u, v, self.size_m[a])
        else:
            reach = np.hypot(
                here[b] - other % 2 * self.size_m[b], there[a] - one % 2 * self.size_m[a]
            )
            sums = _perpendicular(here[3 - a - b] - there[3 - a - b], reach)
        for axis in range(4):
            sums = np.diff(sums, axis=axis)
        return np.abs(sums).reshape(self.counts[one], self.counts[other])

    def form_factors(self) -> Array:
        """F[i, j]: the share of the diffuse light that leaves patch i and lands on patch j.

        These are closed forms, so each row sums to 1 and energy is conserved. The usual
        point-to-point approximation creates light along the room's edges.
        """
        starts = np.append(0, np.cumsum(self.counts))
        exchange = np.zeros((starts[-1], starts[-1]))
        for one, other in itertools.combinations(range(6), 2):
            block = slice(*starts[one : one + 2]), slice(*starts[other : other + 2])
            exchange[block] = self._exchange(one, other)
        return (exchange + exchange.T) / self.areas[:, None]

    def land(self, origin_m: Array, directions: Array) -> tuple[np.ndarray, Array]:
        """The patch (...) and the point on which each ray along `directions` (..., 3) lands."""
        ahead = np.where(directions > 0, self.size_m - origin_m, origin_m).clip(1e-12)
        nearness = np.abs(directions) / ahead
        axis = nearness.argmax(axis=-1)
        landing = origin_m + directions / nearness.max(axis=-1, keepdims=True)
        cells = (landing * (self.cuts / self.size_m)).astype(int).clip(0, self.cuts - 1)
        x, y, z = np.moveaxis(cells, -1, 0)
        _, rows, layers = self.cuts
        within = np.choose(axis, [y * layers + z, x * layers + z, x * rows + y])
        surface = 2 * axis + np.choose(axis, np.moveaxis(directions > 0, -1, 0))
        return (np.cumsum(self.counts) - self.counts)[surface] + within, landing
