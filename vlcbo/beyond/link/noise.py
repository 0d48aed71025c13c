"""A receiver's noise, after Komine and Nakagawa, IEEE Trans. Consumer Electronics, 2004."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from vlcbo import checks
from vlcbo.checks import Array

CHARGE_C = 1.602176634e-19
BOLTZMANN_J_K = 1.380649e-23
MAX_BANDWIDTH_HZ = 1e15  # above the light's own frequency
BANDS = {"komine": (0.562, 0.0868), "flat": (1, 1 / 3)}  # the noise-bandwidth factors I₂ and I₃

# Their photodiode and its FET preamplifier.
CAPACITANCE_F_CM2 = 112e-12
OPEN_LOOP_GAIN = 10
CHANNEL_NOISE_FACTOR = 1.5
TRANSCONDUCTANCE_S = 0.03


def receiver_noise_dbm(
    bandwidth_hz: ArrayLike,
    *,
    background_a: ArrayLike = 5.1e-3,
    area_cm2: ArrayLike = 1.0,
    temperature_k: ArrayLike = 298.0,
    band: str = "komine",
) -> Array:
    """The noise in the band, as `receiver.noise_dbm` takes it: the variance in A², in dB over 1e-3.

    It is the shot noise of the photocurrent `background_a` from ambient light, which grows as B,
    plus the thermal noise of the feedback resistor (B²) and of the FET's channel (B³). The default
    current is theirs. The numbers broadcast.

    `band="komine"` is their filter for pulses at a bit rate of B. `band="flat"` passes all from 0
    to B, which is what `throughput` and `bit_errors` assume.
    """
    i2, i3 = BANDS[checks.choice("band", band, BANDS)]
    hertz = checks.numbers("bandwidth_hz", bandwidth_hz, above=0, most=MAX_BANDWIDTH_HZ)
    current = checks.numbers("background_a", background_a, least=0)
    area = checks.numbers("area_cm2", area_cm2, above=0)
    temperature = checks.numbers("temperature_k", temperature_k, above=0)
    checks.common_shape(
        floats_per_case=6,
        bandwidth_hz=hertz.shape,
        background_a=current.shape,
        area_cm2=area.shape,
        temperature_k=temperature.shape,
    )

    kt = BOLTZMANN_J_K * temperature
    capacitance = CAPACITANCE_F_CM2 * area
    shot = 2 * CHARGE_C * current * i2 * hertz
    resistor = 8 * np.pi * kt * capacitance * i2 * hertz**2 / OPEN_LOOP_GAIN
    fet_channel = (
        16 * np.pi**2 * kt * CHANNEL_NOISE_FACTOR * capacitance**2 * i3 * hertz**3
    ) / TRANSCONDUCTANCE_S
    variance = shot + resistor + fet_channel
    return 10 * np.log10(variance / 1e-3)
