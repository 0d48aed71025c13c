"""The beam for a given normal without a conic solver: the optima of SDPs (25) and (45)."""

import math

import numpy as np

from vlcbo.checks import Array
from vlcbo.runtime.compiled import check_deadline, compiled, kernel
from vlcbo.solvers.sphere import square


@compiled
def water_level(gains: Array) -> tuple[float, float]:
    """The μ for which x = min(1, μg) solves (23), and ‖x‖². Both are infinite if Σg < 1."""
    level, saturated_before = 0.0, -1
    while True:
        # μ only rises from pass to pass, so an LED that has saturated stays so.
        saturated, signal, rest = 0, 0.0, 0.0
        for i in range(len(gains)):
            if level * gains[i] >= 1:
                saturated += 1
                signal += gains[i]
            else:
                rest += gains[i] * gains[i]
        if rest == 0 and signal < 1:
            return math.inf, math.inf
        if saturated == saturated_before or rest == 0:
            return level, saturated + level * level * rest
        level, saturated_before = max(level, (1 - signal) / rest), saturated


@kernel(compile_s=1.2, entries=2**18)
def nominal_drive(gains: Array) -> Array:
    """The least drive (P, N) with gᵀx ≥ 1; a row of zeros where there is none."""
    drive = np.zeros(gains.shape)
    for p in range(len(gains)):
        level = water_level(gains[p])[0]
        if level < math.inf:
            for i in range(gains.shape[1]):
                drive[p, i] = min(1.0, level * gains[p, i])
    return drive


@compiled
def _drive_at_price(centre: Array, axes: Array, price: float, drive: Array) -> float:
    """Minimise ‖x‖²/2 − price·(ĝᵀx − ‖axes∘x‖) into `drive`, and return the bracket.

    The minimiser is xᵢ = min(1, price·ĝᵢ/(1 + price·axesᵢ²/s)), where s = ‖axes∘x‖.
    """
    check_deadline()
    low, high = 0.0, 1e-100
    for i in range(len(axes)):
        high += axes[i] * min(1.0, price * centre[i])
    signal = spread = 0.0
    for _ in range(52):
        guess = (low + high) / 2
        signal = spread = 0.0
        for i in range(len(axes)):
            drive[i] = min(1.0, price * centre[i] * guess / (guess + price * axes[i] * axes[i]))
            signal += centre[i] * drive[i]
            spread += square(axes[i] * drive[i])
        if spread > guess * guess:
            low = guess
        else:
            high = guess
    return signal - math.sqrt(spread)


@compiled
def _ellipsoid_row(centre: Array, axes: Array, drive: Array) -> bool:
    energy = total = 0.0
    for i in range(len(centre)):
        energy += centre[i] * centre[i]
        total += centre[i]
    if total < 1:
        return False
    # While no LED saturates the answer is proportional to the price, so one solve finds it.
    low = 1 / energy
    margin = _drive_at_price(centre, axes, low, drive)
    hottest = 0.0
    for i in range(len(drive)):
        hottest = max(hottest, drive[i])
    if hottest < margin:
        for i in range(len(drive)):
            drive[i] /= margin
        return True
    high = 1e12 * low
    if _drive_at_price(centre, axes, high, drive) < 1:
        return False
    for _ in range(48):
        price = math.sqrt(low * high)
        if _drive_at_price(centre, axes, price, drive) < 1:
            low = price
        else:
            high = price
    return _drive_at_price(centre, axes, high, drive) >= 1


@kernel(compile_s=2, entries=2**9)
def ellipsoid_drive(centre: Array, axes: Array) -> Array:
    """The least drive (P, N) with ĝᵀx − ‖axes∘x‖ ≥ 1; a row of zeros where there is none.

    That inequality says that the rate holds on the whole ellipsoid of eq. (38), whose centre is
    ĝ and whose semi-axes are `axes`. SDP (45) is its S-procedure form, and has the same value.
    """
    drive = np.zeros(centre.shape)
    for p in range(len(centre)):
        if not _ellipsoid_row(centre[p], axes[p], drive[p]):
            for i in range(len(drive[p])):
                drive[p, i] = 0.0
    return drive
