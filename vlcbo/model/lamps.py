"""How a lamp spreads its light: the Lambertian pattern of eq. (12), or a measured table."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError


def lambertian_order(half_angle_deg: ArrayLike) -> Array:
    """Order m of an LED whose intensity halves at `half_angle_deg`; see eq. (12)."""
    return -np.log(2) / np.log(np.cos(np.radians(half_angle_deg)))


def lambertian_intensity(cos_angle: Array, half_angle_deg: ArrayLike) -> Array:
    """(m + 1) cosᵐφ / 2π: the share of the flux per steradian. It is zero behind the LED."""
    order = lambertian_order(half_angle_deg)
    return (order + 1) / (2 * np.pi) * np.maximum(cos_angle, 0) ** order


def lamp_axes(normals: Array, rotation_deg: Array) -> Array:
    """For each lamp its C0 direction, its C90 direction and its aim, as the rows of (N, 3, 3).

    A lamp that points down has C0 along +X and C90 along +Y. It is first turned by
    `rotation_deg`, counter-clockwise seen from above, then tipped onto its normal by the
    shortest way. One that points straight up is tipped about X.
    """
    hinge = np.cross((0.0, 0.0, -1.0), normals)
    sin_tip = np.linalg.norm(hinge, axis=-1, keepdims=True)
    cos_tip = -normals[:, 2:]
    hinge = np.where(sin_tip > 1e-12, hinge / np.maximum(sin_tip, 1e-12), (1.0, 0.0, 0.0))
    turn = np.radians(rotation_deg)
    level = np.stack([np.cos(turn), np.sin(turn), np.zeros_like(turn)], axis=-1)
    along = np.sum(hinge * level, axis=-1, keepdims=True) * hinge
    c0 = along + (level - along) * cos_tip + np.cross(hinge, level) * sin_tip
    return np.stack([c0, np.cross(c0, normals), normals], axis=1)


@dataclass(frozen=True)
class Photometry:
    """A measured intensity table in C-γ coordinates, interpolated linearly in both angles."""

    c_deg: Array = field(compare=False, repr=False)  # (C,), rising, within one turn
    gamma_deg: Array = field(compare=False, repr=False)  # (G,), rising from the lamp's axis
    candela: Array = field(compare=False, repr=False)  # (C, G); zero outside `gamma_deg`
    source: Path | None = field(default=None, compare=False)
    digest: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        c = checks.numbers("C angles", self.c_deg, least=0, below=360)
        gamma = checks.numbers("γ angles", self.gamma_deg, least=0, most=180)
        candela = checks.numbers("intensity", self.candela, least=0)
        if c.ndim != 1 or gamma.ndim != 1 or candela.shape != (c.size, gamma.size):
            raise InputError(
                f"the intensity table has shape {candela.shape}; it needs one row for each of "
                f"the {c.size} C angles and one column for each of the {gamma.size} γ angles"
            )
        if gamma.size < 2 or (np.diff(gamma) <= 0).any() or (np.diff(c) <= 0).any():
            raise InputError("the angles must rise, and there must be at least two γ angles")
        if not candela.any():
            raise InputError("every intensity is 0; a lamp must give some light")
        digest = hashlib.sha256(c.tobytes() + gamma.tobytes() + candela.tobytes()).hexdigest()
        vars(self).update(c_deg=c, gamma_deg=gamma, candela=candela, digest=digest)

    @cached_property
    def _closed(self) -> tuple[Array, Array]:
        """The C angles and the table, with the first plane repeated one turn later."""
        return (
            np.append(self.c_deg, self.c_deg[0] + 360),
            np.vstack([self.candela, self.candela[:1]]),
        )

    @cached_property
    def flux_lm(self) -> float:
        """The exact integral of the interpolated table over the sphere."""
        c, candela = self._closed
        ring = np.trapezoid(candela, np.radians(c), axis=0)
        gamma = np.radians(self.gamma_deg)
        slope = np.diff(ring) / np.diff(gamma)
        return float(np.sum(slope * np.diff(np.sin(gamma)) - np.diff(ring * np.cos(gamma))))

    def intensity(self, local: Array) -> Array:
        """Share of the flux per steradian, toward unit vectors (..., 3) on the `lamp_axes`."""
        from scipy.interpolate import RegularGridInterpolator

        c, candela = self._closed
        x, y, z = np.moveaxis(local, -1, 0)
        azimuth = (np.degrees(np.arctan2(y, x)) - c[0]) % 360 + c[0]
        polar = np.degrees(np.arctan2(np.hypot(x, y), z))
        table = RegularGridInterpolator(
            (c, self.gamma_deg), candela, bounds_error=False, fill_value=0.0
        )
        return table((azimuth, polar)) / self.flux_lm
