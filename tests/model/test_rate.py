import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import PAPER, POSE

import vlcbo
from vlcbo.model.parts import Signal
from vlcbo.model.rate import abg_constants, rate_of_amplitude, required_amplitude


@pytest.mark.parametrize(
    ("amplitude", "variance", "expected"),
    [  # from a separate prototype; the middle row is the uniform density
        (2, 1, (0.0809202, 0.2633500, 5.411576)),
        (1, 1 / 3, (math.log(2) - 1, 0, 4 / math.e)),
        (1, 0.5, (0.3948823, -1.6920310, 1.102669)),
    ],
)
def test_abg_reference_values(amplitude, variance, expected):
    assert abg_constants(Signal(amplitude, variance)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("ratio", [1e-3, 0.05, 0.25, 0.3333, 0.33334, 0.43, 0.7, 0.99])
def test_abg_density_has_unit_mass_and_the_variance(ratio):
    alpha, gamma, _ = abg_constants(Signal(1.5, ratio * 1.5**2))
    moments = [
        2 * quad(lambda s, k=k: s**k * math.exp(-1 - alpha - gamma * s * s), 0, 1.5)[0]
        for k in (0, 2)
    ]
    assert moments == pytest.approx([1, ratio * 1.5**2], rel=1e-8)


def test_abg_limits():
    # Far from the peak limit the density is Gaussian; near it, two exponential spikes.
    assert abg_constants(Signal(1, 1e-12)).factor == pytest.approx(2 * math.pi * 1e-12)
    assert abg_constants(Signal(1, 1 - 1e-8)).factor == pytest.approx(
        math.e * 1e-16, rel=1e-5, abs=0
    )


def test_required_amplitude_inverts_the_rate():
    assert required_amplitude(PAPER, 5) == pytest.approx(2.173246e-6, rel=1e-6)
    rates = np.array([1e-9, 1, 20])
    np.testing.assert_allclose(rate_of_amplitude(PAPER, required_amplitude(PAPER, rates)), rates)


def test_rate_is_equation_17():
    beam = np.linspace(0, 0.5, 9)
    signal = vlcbo.channel_gains(PAPER, POSE, (0, 0, 1)) @ beam
    expected = math.log2(1 + signal**2 * 5.411576 / (2 * math.pi * 10**-12.882))
    assert vlcbo.achievable_rate(PAPER, POSE, (0, 0, 1), beam) == pytest.approx(expected)


def test_beam_of_the_wrong_length():
    with pytest.raises(vlcbo.InputError, match=r"beam.*9 entries"):
        vlcbo.achievable_rate(PAPER, POSE, (0, 0, 1), [0.1, 0.2])
