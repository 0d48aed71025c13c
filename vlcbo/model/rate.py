"""The achievable rate under peak and variance limits: eqs. (17) and (18)."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.model.channel import channel_gains
from vlcbo.model.parts import Signal
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario


class Abg(NamedTuple):
    """The density exp(−1 − α₀ − γ₀s²) on [−A, A]. Its β₀ is zero by symmetry."""

    alpha: float
    gamma: float
    factor: float  # K = exp(1 + 2(α₀ + γ₀ε))


def _moments(t: float) -> tuple[float, float]:
    """For exp(−tu²) on [0, 1]: the log of its integral over its peak, and the mean of u²."""
    if -30 < t < 1:  # the closed forms below cancel near 0
        terms = [(-t) ** k / math.factorial(k) for k in range(120)]
        area, second = (math.fsum(a / (2 * k + n) for k, a in enumerate(terms)) for n in (1, 3))
        return math.log(area) + min(t, 0), second / area
    root = math.sqrt(abs(t))
    if t > 0:
        area = math.sqrt(math.pi) * math.erf(root) / (2 * root)
    else:
        from scipy.special import dawsn

        area = dawsn(root) / root
    return math.log(area), (1 - math.exp(-max(t, 0)) / area) / (2 * t)


@lru_cache
def abg_constants(signal: Signal) -> Abg:
    """Solve eq. (18) for any 0 < ε < A². γ₀ is positive below ε = A²/3, and negative above."""
    ratio = signal.variance / signal.amplitude**2
    # Plain bisection, because importing SciPy's takes longer than a whole first design.
    low, high = -4 / (1 - ratio), 1 / ratio
    while low < (t := (low + high) / 2) < high and high - low > 1e-16:
        low, high = (t, high) if _moments(t)[1] > ratio else (low, t)
    log_area = math.log(2 * signal.amplitude) + _moments(t)[0]
    entropy = log_area + (t * ratio if t > 0 else t * (ratio - 1))
    return Abg(log_area - min(t, 0) - 1, t / signal.amplitude**2, math.exp(2 * entropy - 1))


def noise_floor(scenario: Scenario) -> float:
    """2πBσ²/K."""
    return 2 * math.pi * scenario.receiver.noise_variance / abg_constants(scenario.signal).factor


def rate_of_amplitude(scenario: Scenario, amplitude: ArrayLike) -> Array:
    """Eq. (17) in bit/s/Hz, for a received amplitude gᵀp."""
    return np.log1p(np.square(amplitude) / noise_floor(scenario)) / math.log(2)


def required_amplitude(scenario: Scenario, rate: ArrayLike) -> Array:
    """The paper's c₂: the least gᵀp that gives `rate`."""
    return np.sqrt(np.expm1(np.multiply(rate, math.log(2))) * noise_floor(scenario))


def achievable_rate(scenario: Scenario, pose: Pose, normal: ArrayLike, beam: ArrayLike) -> Array:
    """The rate of eq. (17) in bit/s/Hz, shape (...), for a `beam` **p** of shape (..., N).

    The drive limit is not enforced here, so that any scheme can be evaluated.
    """
    gains = channel_gains(scenario, pose, normal)
    beams = checks.vectors("beam", beam, len(scenario.leds))
    checks.common_shape(floats_per_case=3, pose=gains.shape[:-1], beam=beams.shape[:-1])
    return rate_of_amplitude(scenario, np.einsum("...n,...n->...", gains, beams))
