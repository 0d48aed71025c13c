"""The bursts of errors that clipped OFDM peaks cause, predicted without simulation.

One clipped peak disturbs every subcarrier of its block. Deep peaks are rare, so a run may see
none and still owe most of its error rate to them. The prediction only widens the interval.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from vlcbo.beyond.link.paths import Complex
from vlcbo.checks import Array

_HIGHEST_PEAK = 8.0  # standard deviations; one sample in 10¹⁵ is higher
_HEIGHTS = 32  # steps up to there: about two while the density of peaks falls by a factor of e
_SUBCARRIERS = 32  # that stand for all
_PHASES = 4  # of the disturbance, within a quarter turn
_MARGIN = 2  # a wrong symbol counts as one wrong bit here, and a deep peak spoils more


def unseen_burst(limits: Array, responses: Complex, noise: Complex, blocks: int) -> float:
    """The wrong bits to allow for, from clipped peaks that a run of `blocks` may have missed.

    The waveform is Gaussian with a variance of 1. `responses` (K, F) belongs to the LEDs that clip
    it at ± each of the rising `limits` (K,), and `noise` (F,) to the noise. Both are equalised,
    in units of the distance between two levels.
    """
    if limits[0] >= _HIGHEST_PEAK:
        return 0.0
    block = 2 * (len(noise) - 1)
    chosen = np.linspace(1, len(noise) - 2, _SUBCARRIERS).astype(int)

    # The mean number of peaks in a block, for each height.
    edges = np.linspace(limits[0], _HIGHEST_PEAK, _HEIGHTS + 1)
    heights = (edges[:-1] + edges[1:]) / 2
    peaks = -2 * block * np.diff(special.ndtr(-edges))

    # What is cut off one peak is an impulse. The other peaks of its block count as noise.
    cut_off = (heights[:, None] - limits).clip(0)
    disturbance = np.abs(cut_off @ responses[:, chosen]) / math.sqrt(block)
    noise_power = np.abs(noise[chosen]).astype(float) ** 2 + peaks @ disturbance**2
    deviation = np.sqrt(noise_power / 2).clip(1e-9)  # of a real symbol

    def wrong_share(shift: Array | float) -> Array:
        return special.ndtr((shift - 0.5) / deviation) + special.ndtr((-shift - 0.5) / deviation)

    phases = (np.arange(_PHASES) + 0.5) * np.pi / 2 / _PHASES
    shifts = np.cos(phases)[:, None, None] * disturbance
    bursts = block * (wrong_share(shifts) - wrong_share(0.0)).mean(axis=(0, 2))
    per_block = float(peaks @ bursts)
    if per_block <= 0:
        return 0.0

    # A typical wrong bit is in a burst of this length. If even one such burst is unlikely, the run
    # can miss no more than the mean of all bursts.
    typical = float(peaks @ bursts**2) / per_block
    return _MARGIN * min(typical, blocks * per_block)
