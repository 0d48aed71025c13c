"""The modem's signal processing: random symbols go through a known channel, and errors are counted.

PAM and DC-biased OFDM both go in blocks with a cyclic prefix, so the channel is one product at
each frequency. Signals are in single precision, for speed. `count_errors` has the steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from vlcbo.beyond.link.arrays import Complex, Spectra
from vlcbo.beyond.link.clipping import unseen_burst
from vlcbo.checks import Array

Samples = NDArray[np.float32]
Symbols = NDArray[np.uint8]  # the index of a level, from the lowest

LEAST_BLOCKS = 20  # the interval comes from the scatter between blocks
MAX_BLOCK_SIZE = 2**16  # samples. So many are also sent at a time, which bounds the memory.
_TINY = 1e-20  # avoids a division by 0 where no signal arrives


class Modem(NamedTuple):
    """PAM, or square QAM on DC-biased OFDM. A QAM symbol is two real symbols."""

    symbol_bits: int  # of one real symbol
    is_ofdm: bool

    @property
    def level_count(self) -> int:
        """The number of levels of a real symbol."""
        return 2**self.symbol_bits

    def block_symbols(self, block_size: int) -> int:
        """The real symbols in a block. OFDM leaves out 0 Hz and the band's edge."""
        return block_size - 2 if self.is_ofdm else block_size

    def block_bits(self, block_size: int) -> int:
        """The bits in a block."""
        return self.block_symbols(block_size) * self.symbol_bits


class Channel(NamedTuple):
    """The LEDs in K groups that clip alike, scaled so that waveform and noise have variance 1."""

    limits: Array  # (K,), rising: a group clips the waveform at ± its limit
    responses: Complex  # (K, F): from each group to the receiver, from 0 Hz to the band's edge

    @property
    def block_size(self) -> int:
        """The samples in a block, without its prefix."""
        return 2 * (self.responses.shape[1] - 1)


class ErrorCounts(NamedTuple):
    """The outcome of a run."""

    blocks: int
    wrong_bits: float
    sum_of_squares: float  # of each block's wrong bits
    unseen_burst: float  # wrong bits, from clipped peaks that the run may have missed


class _Equalised(NamedTuple):
    """A `Channel` and the equaliser together, in units of the distance between two levels."""

    limits: Array  # (K,)
    responses: Spectra  # (K, F)
    summed_from: Spectra  # (K, F): row k is the sum of the responses from k on
    noise_response: Spectra  # (F,)


def _levels(modem: Modem, block_size: int) -> tuple[Samples, float]:
    """The levels that give the waveform a variance of 1, and the distance between two of them."""
    # In OFDM two real symbols share a subcarrier's power, and two subcarriers are empty.
    variance = block_size / modem.block_symbols(block_size) / 2 if modem.is_ofdm else 1
    count = modem.level_count
    spacing = math.sqrt(12 / (count**2 - 1) * variance)
    levels = (np.arange(count) - (count - 1) / 2) * spacing
    return levels.astype(np.float32), spacing


def _bussgang_factors(modem: Modem, levels: Samples, limits: Array) -> Array:
    """The factor (K,) by which clipping at each limit shrinks the signal."""
    if modem.is_ofdm:  # its waveform is Gaussian
        return special.erf(limits / math.sqrt(2))
    clipped = levels.clip(-limits[:, None], limits[:, None])
    return (clipped * levels).mean(axis=1)


def _equaliser_taps(modem: Modem, known: Complex) -> Complex:
    """One tap for each frequency of the `known` channel: zero forcing for OFDM, MMSE for PAM."""
    if modem.is_ofdm:
        return known.conj() / (abs(known) ** 2 + _TINY)
    taps = known.conj() / (abs(known) ** 2 + 1)  # the noise has a variance of 1
    # MMSE shrinks a symbol, and the decision needs it at its full size.
    symbol_gain = fft.irfft(taps * known)[0]
    return taps / max(symbol_gain, _TINY)


def _equalise(modem: Modem, channel: Channel, levels: Samples, spacing: float) -> _Equalised:
    """Set up a receiver that knows the channel, and how much clipping shrinks the signal."""
    shrink = _bussgang_factors(modem, levels, channel.limits)
    # A real signal has a real value at the band's edge, so the phase there is removed.
    responses = channel.responses.copy()
    responses[:, -1] *= np.exp(-1j * np.angle(shrink @ responses[:, -1]))

    taps = _equaliser_taps(modem, known=shrink @ responses)
    equalised = (responses * taps / spacing).astype(np.complex64)
    return _Equalised(
        limits=channel.limits,
        responses=equalised,
        summed_from=np.cumsum(equalised[::-1], axis=0)[::-1],
        noise_response=(taps / spacing).astype(np.complex64),
    )


def _modulate(modem: Modem, amplitudes: Samples) -> Samples:
    """The waveform (blocks, samples) for the real symbols' `amplitudes` (blocks, symbols)."""
    if not modem.is_ofdm:
        return amplitudes
    qam_symbols = amplitudes.view(np.complex64)  # each pair of real symbols
    subcarriers = np.zeros((len(qam_symbols), qam_symbols.shape[1] + 2), dtype=np.complex64)
    subcarriers[:, 1:-1] = qam_symbols
    return fft.irfft(subcarriers, norm="ortho")


def _transmit(link: _Equalised, waveform: Samples, noise: Samples) -> Spectra:
    """The spectrum (blocks, F) after the clipping, the channel, the noise and the equaliser."""
    received = fft.rfft(noise, norm="ortho") * link.noise_response
    clipping_groups = np.searchsorted(link.limits, np.abs(waveform).max())
    for group in range(clipping_groups):
        limit = float(link.limits[group])  # a NumPy float would make the result double precision
        received += fft.rfft(waveform.clip(-limit, limit), norm="ortho") * link.responses[group]
    # The other groups all send the whole waveform, so one transform serves them.
    if clipping_groups < len(link.limits):
        received += fft.rfft(waveform, norm="ortho") * link.summed_from[clipping_groups]
    return received


def _demodulate(modem: Modem, received: Spectra) -> Symbols:
    """The nearest level (blocks, symbols) for each real symbol."""
    if modem.is_ofdm:
        estimates = received[:, 1:-1].view(np.float32)
    else:
        estimates = fft.irfft(received, norm="ortho")
    count = modem.level_count
    return (estimates + count / 2).clip(0, count - 1).astype(np.uint8)


def _wrong_bits(sent: Symbols, decided: Symbols) -> Array:
    """The wrong bits of each block, when the levels are Gray-coded."""
    # The Gray code of k is k ^ (k >> 1), so the XOR of two codes is the code of the XOR.
    difference = sent ^ decided
    return np.bitwise_count(difference ^ (difference >> 1)).sum(axis=1, dtype=float)


def count_errors(modem: Modem, channel: Channel, bits: int, seed: int) -> ErrorCounts:
    """Send at least `bits` random bits in whole blocks, and count the wrong ones."""
    block_size = channel.block_size
    levels, spacing = _levels(modem, block_size)
    link = _equalise(modem, channel, levels, spacing)
    blocks = max(math.ceil(bits / modem.block_bits(block_size)), LEAST_BLOCKS)
    blocks_at_a_time = MAX_BLOCK_SIZE // block_size

    rng = np.random.default_rng(seed)
    wrong_bits = 0.0
    sum_of_squares = 0.0
    for start in range(0, blocks, blocks_at_a_time):
        shape = (min(blocks_at_a_time, blocks - start), modem.block_symbols(block_size))
        sent = rng.integers(modem.level_count, size=shape, dtype=np.uint8)
        waveform = _modulate(modem, levels.take(sent))
        noise = rng.standard_normal(waveform.shape, dtype=np.float32)
        decided = _demodulate(modem, _transmit(link, waveform, noise))
        wrong = _wrong_bits(sent, decided)
        wrong_bits += wrong.sum()
        sum_of_squares += float(wrong @ wrong)

    if modem.is_ofdm:
        burst = unseen_burst(link.limits, link.responses, link.noise_response, blocks)
    else:
        burst = 0.0  # PAM has no rare peaks: a level that is clipped comes often in each block
    return ErrorCounts(blocks, wrong_bits, sum_of_squares, burst)
