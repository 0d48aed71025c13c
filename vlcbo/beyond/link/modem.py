"""`bit_errors`: send random bits through the channel, and count those that arrive wrong.

PAM and DC-biased OFDM both go in blocks with a cyclic prefix, so the channel is one product at
each frequency. docs/link.md has the method and its assumptions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from vlcbo import checks
from vlcbo.beyond.link.clipping import unseen_burst
from vlcbo.beyond.link.paths import Complex, Paths, for_each_part, low_pass, prepared
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.intervals import burst_interval
from vlcbo.model.channel import check_pose, flat_cases
from vlcbo.model.pose import Pose
from vlcbo.model.scenario import Scenario

MAX_BITS = 10**11  # in one call, over all cases
LEAST_BLOCK, MAX_BLOCK = 1024, 2**16  # samples
_LEAST_BLOCKS = 20  # for the interval
_LATE = 0.01  # the share of the signal that may come after the prefix
_GUARD = 2  # samples of prefix for the receiver's timing


@dataclass(frozen=True, eq=False)
class BitErrors:
    """What `bit_errors` returns. Each field has the batch's shape."""

    probability: Array  # the share of wrong bits; if that is 0, quote `high` as an upper limit
    low: Array  # the 95% interval
    high: Array
    bits_s: Array  # sent, net of the prefix


class _Modem(NamedTuple):
    bits: int  # of one real symbol; a QAM symbol is two of them
    ofdm: bool

    def symbols(self, block: int) -> int:
        """The real symbols in a block. OFDM leaves out 0 Hz and the band's edge."""
        return block - 2 if self.ofdm else block


_MODEMS = {"ook": _Modem(1, False)}
_MODEMS |= {f"{2**bits}-pam": _Modem(bits, False) for bits in range(1, 9)}
_MODEMS |= {f"{4**bits}-qam": _Modem(bits, True) for bits in range(1, 9)}


class _Counts(NamedTuple):
    blocks: int
    wrong: float  # bits
    squares: float  # the sum of the squares of each block's wrong bits
    unseen_burst: float  # wrong bits, from clipped peaks that the run may have missed


def _modem(modulation: str) -> _Modem:
    """The modem of that name. A name of another family, such as PPM, is no typing error."""
    name = modulation.lower() if isinstance(modulation, str) else modulation
    if not any(family in str(name) for family in ("ook", "pam", "qam")):
        raise InputError(
            f"unknown modulation {checks.short_repr(modulation)}; only OOK, PAM and square QAM are "
            f"simulated: {', '.join(_MODEMS)}"
        )
    return _MODEMS[checks.choice("modulation", name, _MODEMS)]


def _check_work(modem: _Modem, bits: int, cases: int) -> None:
    """Refuse a call that would simulate more than `MAX_BITS`."""
    least_bits = _LEAST_BLOCKS * modem.symbols(LEAST_BLOCK) * modem.bits
    if cases * max(bits, least_bits) <= MAX_BITS:
        return
    if bits >= least_bits:
        each = f"bits = {bits:,}"
    else:
        each = f"every case takes at least {_LEAST_BLOCKS} blocks, and {least_bits:,} bits"
    raise InputError(f"{each} × {cases:,} cases is past the limit, {MAX_BITS:,} in all")


def _prefix_s(scenario: Scenario, paths: Paths, beam: Array, aligned: bool) -> float:
    """From the first light of the signal until nearly all has come, and the LEDs have settled."""
    times_s, gains = (each[0] for each in paths.arrivals())
    times_s = (times_s - aligned * times_s[:, :1]).ravel()
    order = np.argsort(times_s)
    arrived = np.cumsum((gains * np.abs(beam[:, None])).ravel()[order])
    first, last = np.searchsorted(arrived, arrived[-1] * np.array([1e-9, 1 - _LATE]))
    cutoff_hz = math.inf if scenario.leds.bandwidth_hz is None else scenario.leds.bandwidth_hz
    slowest_hz = np.min(np.where(beam != 0, cutoff_hz, math.inf))
    return times_s[order[last]] - times_s[order[first]] - math.log(_LATE) / (2 * np.pi * slowest_hz)


def _count(modem: _Modem, channel: Complex, limits: Array, bits: int, seed: int) -> _Counts:
    """Send at least `bits` bits in whole blocks, and count the wrong ones.

    The waveform and the noise have a variance of 1. `channel` (K, F) is the response of the LEDs
    that clip the waveform at ± each of the rising `limits` (K,).
    """
    block = 2 * (channel.shape[1] - 1)
    count = 2**modem.bits
    symbols = modem.symbols(block)
    step = math.sqrt(12 / (count**2 - 1) * (block / symbols / 2 if modem.ofdm else 1))
    levels = ((np.arange(count) - (count - 1) / 2) * step).astype(np.float32)

    # The receiver knows the channel, and Bussgang's factor by which clipping shrinks the signal.
    if modem.ofdm:
        shrink = special.erf(limits / math.sqrt(2))
    else:
        shrink = (levels.clip(-limits[:, None], limits[:, None]) * levels).mean(axis=1)
    channel[:, -1] *= np.exp(-1j * np.angle(shrink @ channel[:, -1]))  # a real signal's last tap
    known = shrink @ channel
    taps = known.conj() / (abs(known) ** 2 + (1e-20 if modem.ofdm else 1))  # ZF, or MMSE
    if not modem.ofdm:
        taps /= max(fft.irfft(taps * known)[0], 1e-20)  # the MMSE's bias
    onward = (channel * taps / step).astype(np.complex64)
    unclipped = np.cumsum(onward[::-1], axis=0)[::-1]  # row k has all from k on
    of_noise = (taps / step).astype(np.complex64)

    rng = np.random.default_rng(seed)
    total = squares = 0.0
    blocks = max(math.ceil(bits / (symbols * modem.bits)), _LEAST_BLOCKS)
    for start in range(0, blocks, MAX_BLOCK // block):
        rows = min(MAX_BLOCK // block, blocks - start)
        sent = rng.integers(count, size=(rows, symbols), dtype=np.uint8)
        wave = levels.take(sent)
        if modem.ofdm:
            wave = fft.irfft(np.pad(wave.view(np.complex64), ((0, 0), (1, 1))), norm="ortho")
        received = fft.rfft(rng.standard_normal(wave.shape, np.float32), norm="ortho") * of_noise
        clipping = np.searchsorted(limits, np.abs(wave).max())
        for limit, response in zip(limits[:clipping].tolist(), onward, strict=False):
            received += fft.rfft(wave.clip(-limit, limit), norm="ortho") * response
        if clipping < len(limits):
            received += fft.rfft(wave, norm="ortho") * unclipped[clipping]
        if modem.ofdm:
            estimate = received.view(np.float32)[:, 2:-2]
        else:
            estimate = fft.irfft(received, norm="ortho")
        differ = sent ^ (estimate + count / 2).clip(0, count - 1).astype(np.uint8)
        wrong = np.bitwise_count(differ ^ (differ >> 1)).sum(axis=1, dtype=float)  # Gray code
        total += wrong.sum()
        squares += wrong @ wrong
    # PAM has no rare peaks: a level that is clipped comes several times in a block.
    burst = unseen_burst(limits, onward, of_noise, blocks) if modem.ofdm else 0.0
    return _Counts(blocks, total, squares, burst)


def bit_errors(
    scenario: Scenario,
    pose: Pose,
    normal: ArrayLike,
    beam: ArrayLike,
    *,
    bandwidth_hz: ArrayLike,
    modulation: str,
    bounces: int | None = 0,
    aligned: bool = False,
    bits: int = 1_000_000,
    seed: int = 0,
) -> BitErrors:
    """Simulate the bit error rate of an uncoded modem.

    The waveform s has 2B samples a second and the variance ε. LED i's current pᵢs + I_DC is
    clipped to [0, 2 I_DC]. The channel and the noise are those of `throughput`.

    Parameters
    ----------
    scenario : Scenario
        The room, with N LEDs.
    pose : Pose, shape (...)
        Where the device is, and how it is turned.
    normal : array_like, shape (..., 3)
        The photodiode's direction in the device frame.
    beam : array_like, shape (..., N)
        The weight of each LED, the paper's p.
    bandwidth_hz : array_like, shape (...)
        The band B.
    modulation : str
        "ook", "4-pam" to "256-pam", or "4-qam", "16-qam" to "65536-qam" on DC-biased OFDM.
    bounces : int or None
        The most reflections on a path. 0 is the line of sight, and None is all.
    aligned : bool
        Whether the LEDs are timed so that their lines of sight arrive together.
    bits : int
        The least number of bits for each case. A case also takes at least 20 blocks.
    seed : int
        Every case gets the same random bits and noise.

    Returns
    -------
    BitErrors
        `probability`, its 95% interval `low` to `high`, and `bits_s` in bit/s, each of shape
        (...). The interval allows for clipped peaks that are too rare to be seen in the run.

    Examples
    --------
    >>> room = vlcbo.Scenario.paper()
    >>> pose = vlcbo.Pose((2.8, 2.4, 1.2), yaw_deg=-45, pitch_deg=30)
    >>> best = vlcbo.design(room, pose, rate=5, max_tilt_deg=30)
    >>> link = room, pose, best.normal, best.beam
    >>> errors = vlcbo.bit_errors(*link, bandwidth_hz=50e6, modulation="4-pam")
    >>> print(f"{errors.probability:.3f}")
    0.003
    """
    check_pose(scenario, pose)
    modem = _modem(modulation)
    bits = int(bits) if isinstance(bits, float) and bits % 1 == 0 else bits
    bits = checks.integer("bits", bits, 1, MAX_BITS)
    seed = checks.integer("seed", seed, 0)
    aligned = checks.flag("aligned", aligned)
    leds = scenario.leds
    shape, poses, (normals, beams, bands) = flat_cases(
        scenario,
        pose,
        floats_per_case=30,
        normal=checks.directions("normal", normal),
        beam=checks.vectors("beam", beam, len(leds)),
        bandwidth_hz=checks.numbers("bandwidth_hz", bandwidth_hz, above=0, most=1e13),
    )
    _check_work(modem, bits, len(bands))
    bounces = prepared(scenario, bounces, "bandwidth_hz", bands.max(initial=0))
    results = np.empty((4, len(bands)))
    deviation = math.sqrt(scenario.signal.variance)

    def fill(part: slice, paths: Paths) -> None:
        beam = beams[part.start]
        band = bands[part.start]
        prefix = math.ceil(2 * band * _prefix_s(scenario, paths, beam, aligned)) + _GUARD
        if (block := max(LEAST_BLOCK, 1 << (4 * prefix - 1).bit_length())) > MAX_BLOCK:
            raise InputError(
                f"bandwidth_hz = {band:g} needs a prefix of {prefix:,} samples here, and the limit "
                f"is {MAX_BLOCK // 4:,}; are it and leds.bandwidth_hz in hertz?"
            )
        checks.check_memory("LEDs × frequencies", len(leds) * block, 5)
        frequencies = np.linspace(0, band, block // 2 + 1)
        response = paths.response(frequencies)[0] * low_pass(leds, frequencies)
        if aligned:
            response *= np.exp(2j * np.pi * paths.delays_s[0, :, None] * frequencies)
        response *= beam[:, None] * deviation / math.sqrt(scenario.receiver.noise_variance)
        swing = np.maximum(np.abs(beam) * deviation / leds.bias_a, 1e-9)
        limits, alike = np.unique(1 / swing, return_inverse=True)
        channel = np.zeros((len(limits), len(frequencies)), complex)
        np.add.at(channel, alike, response)
        blocks, wrong, squares, burst = _count(modem, channel, limits, bits, seed)
        block_bits = modem.symbols(block) * modem.bits
        found = burst_interval(wrong, squares, blocks, block_bits, burst)
        results[:, part.start] = *found, block_bits * 2 * band / (block + prefix)

    for_each_part(scenario, poses, normals, bounces, 2**18, fill)  # so many points: one case a part
    return BitErrors(*(field.reshape(shape)[()] for field in results))
