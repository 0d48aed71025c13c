import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special
from support import NO_BODY, PAPER, POSE

import vlcbo

ONE = PAPER.replace(leds={"positions_m": [[3, 3, 3]]}, body=NO_BODY)
UNDER = vlcbo.Pose((3, 3, 1))
UP = (0, 0, 1)
GAIN = 1e-4 / np.pi / 4


def at_snr(snr_db, drive, scenario=ONE):
    noise_w = scenario.signal.variance * (GAIN * drive) ** 2 / 10 ** (snr_db / 10)
    return scenario.replace(receiver={"noise_dbm": 10 * np.log10(noise_w / 1e-3)})


def simulated(snr_db, drive, modulation, scenario=ONE, **options):
    options = {"bandwidth_hz": 1e8, "modulation": modulation} | options
    return vlcbo.bit_errors(at_snr(snr_db, drive, scenario), UNDER, UP, [drive], **options)


def gray_pam(count, snr):
    """The exact bit error rate, from the chance of each wrong level."""
    levels = np.arange(count)
    edges = np.r_[-np.inf, levels[1:] - 0.5, np.inf]
    chance = np.diff(special.ndtr((edges - levels[:, None]) * np.sqrt(12 * snr / (count**2 - 1))))
    codes = levels ^ (levels // 2)
    wrong = np.bitwise_count(codes[:, None] ^ codes)
    return np.sum(chance * wrong) / count / np.log2(count)


@pytest.mark.parametrize(
    ("modulation", "count", "snr_db"),
    [
        ("ook", 2, 8),
        ("4-pam", 4, 14),
        ("8-PAM", 8, 10),
        ("256-pam", 256, 50),
        ("4-qam", 2, 8),
        ("16-qam", 4, 15),
        ("1024-qam", 32, 32),
    ],
)
def test_a_flat_channel_gives_the_closed_form(modulation, count, snr_db):
    scenario = ONE.replace(signal={"variance": 0.3})
    runs = [simulated(snr_db, 0.1, modulation, scenario, bits=3e5, seed=k) for k in range(10)]
    exact = gray_pam(count, 10 ** (snr_db / 10))
    assert sum(run.low < exact < run.high for run in runs) >= 8
    assert np.mean([run.probability for run in runs]) == pytest.approx(exact, rel=0.03)
    assert runs[0].high < 1.4 * runs[0].low
    assert 0.99 < runs[0].bits_s / (2e8 * np.log2(count)) < 1


@pytest.mark.parametrize(("drive", "count"), [(0.5, 8), (0.7, 4), (-0.6, 4)])
def test_clipping_agrees_with_bussgang(drive, count):
    def mean(function):
        return integrate.quad(lambda x: function(x) * np.exp(-x * x / 2), -9, 9)[0] / 2.506628

    limit = 1 / abs(drive)
    shrink = mean(lambda x: x * np.clip(x, -limit, limit))
    distortion = mean(lambda x: np.clip(x, -limit, limit) ** 2) - shrink**2
    expected = gray_pam(count, shrink**2 / (distortion + 10**-2))
    assert expected > 1.5 * gray_pam(count, 100)
    assert simulated(20, drive, f"{count**2}-qam").probability == pytest.approx(expected, rel=0.06)


def test_pam_within_the_drive_limit_is_not_clipped_and_beyond_it_is():
    assert simulated(40, 0.5, "8-pam").probability == 0
    assert simulated(40, 1.0, "8-pam").probability > 0.03


@pytest.mark.slow
def test_the_interval_covers_errors_that_come_in_bursts():
    runs = [simulated(40, 0.42, "64-qam", bits=1e5, seed=k) for k in range(150)]
    shares = np.array([run.probability for run in runs])
    assert shares.var() > 3 * shares.mean() / 1e5  # independent errors would scatter less
    assert np.mean([run.low < shares.mean() < run.high for run in runs]) > 0.9


def rare_peak_rate(count, limit):
    """The bit error rate of noiseless QAM, from each clipped peak on its own.

    A peak of height x moves every real symbol by (x − limit) cos θ / √1024, with θ uniform.
    """
    heights = limit + (np.arange(200) + 0.5) / 100
    peaks = 1024 * 2 * np.exp(-(heights**2) / 2) / np.sqrt(2 * np.pi) / 100
    cosines = np.cos((np.arange(100) + 0.5) * np.pi / 100)
    shifts = np.outer(heights - limit, cosines) / 32 / np.sqrt(6 / (count**2 - 1))
    sent = np.arange(count)[:, None, None]
    received = np.rint(sent + shifts).clip(0, count - 1).astype(int)
    wrong = np.bitwise_count((sent ^ sent >> 1) ^ (received ^ received >> 1))
    return peaks @ wrong.mean(axis=(0, 2)) / np.log2(count)


@pytest.mark.parametrize(("count", "drive", "bits"), [(64, 0.26, 1), (32, 0.29, 3e5)])
def test_the_interval_covers_clipped_peaks_that_a_run_misses(count, drive, bits):
    truth = rare_peak_rate(count, 1 / drive)
    runs = [simulated(70, drive, f"{count**2}-qam", bits=bits, seed=k) for k in range(40)]
    assert sum(run.probability < truth / 10 for run in runs) >= 10
    assert sum(run.low < truth < run.high for run in runs) >= 36
    assert np.median([run.high for run in runs]) < 50 * truth


@pytest.mark.parametrize(
    ("modulation", "drive", "bits"),
    [
        ("4096-qam", 0.1, 20 * 1022 * 6),  # no peak is that high
        ("4096-qam", 0.18, 20 * 1022 * 6),  # one block in 35,000 clips
        ("4-qam", 0.3, 20 * 1022),  # most blocks clip, but too little to cause an error
        ("256-pam", 0.5, 20 * 1024 * 8),
    ],
)
def test_harmless_clipping_does_not_widen_the_interval(modulation, drive, bits):
    run = simulated(70, drive, modulation, bits=1)
    assert run.high == pytest.approx(1 - 0.025 ** (8 / bits))  # no burst of 8 among bits / 8


def test_no_error_seen_is_an_upper_limit_and_no_light_is_a_guess():
    few, many = (simulated(30, 0.1, "ook", bits=bits) for bits in (10**5, 10**6))
    assert few.probability == few.low == 0
    assert 3e-6 < many.high < few.high / 9
    for modulation in ("4-pam", "16-qam"):
        dark = vlcbo.bit_errors(ONE, UNDER, (0, 0, -1), [1], bandwidth_hz=1, modulation=modulation)
        assert dark.probability == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("aligned", [False, True])
def test_delays_reflections_and_a_low_pass_against_the_snr_of_each_frequency(aligned):
    room = PAPER.replace(leds={"bandwidth_hz": 60e6})
    beam = np.linspace(0.1, 0.25, 9)
    hertz = (np.arange(400) + 0.5) / 400 * 1e8
    response = vlcbo.frequency_response(room, POSE, UP, hertz, bounces=1) / (1 + 1j * hertz / 60e6)
    delays = np.linalg.norm(room.leds.positions_m - POSE.position_m, axis=1) / 299_792_458
    if aligned:
        response *= np.exp(2j * np.pi * np.outer(delays, hertz))
    snr = abs(beam @ response) ** 2 / 10 ** (-12.882)
    options = {"bandwidth_hz": 1e8, "bounces": 1, "aligned": aligned}
    ofdm, pam = (
        vlcbo.bit_errors(room, POSE, UP, beam, modulation=name, **options)
        for name in ("16-qam", "4-pam")
    )
    assert ofdm.probability == pytest.approx(np.mean([gray_pam(4, s) for s in snr]), rel=0.03)
    assert pam.probability == pytest.approx(gray_pam(4, 1 / np.mean(1 / (1 + snr)) - 1), rel=0.04)
    assert 0.95 * 4e8 < pam.bits_s < 4e8 * 1024 / (1024 + 2e8 * 12e-9)  # the LED settles in 12 ns


def test_a_batch_equals_its_cases():
    poses = vlcbo.random_poses(PAPER, 3)
    beam = np.full(9, 0.2)
    options = {"modulation": "16-qam", "bits": 1}
    batch = vlcbo.bit_errors(PAPER, poses, UP, beam, bandwidth_hz=[[1e7], [2e8]], **options)
    alone = vlcbo.bit_errors(PAPER, poses[2], UP, beam, bandwidth_hz=2e8, **options)
    assert batch.probability.shape == (2, 3)
    assert [each[1, 2] for each in vars(batch).values()] == list(vars(alone).values())
    assert vlcbo.bit_errors(PAPER, poses[:0], UP, beam, bandwidth_hz=1, **options).low.shape == (0,)


def test_memory_does_not_grow_with_the_bits():
    peaks = []
    for bits in (2 * 10**5, 4 * 10**6):
        tracemalloc.start()
        simulated(10, 0.1, "ook", bits=bits)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modulation": "32-qam"}, "unknown modulation '32-qam'"),
        ({"modulation": 16}, "unknown modulation 16"),
        ({"modulation": "4-ppm"}, "'4-ppm'; only OOK, PAM and square QAM"),
        ({"modulation": "16qam"}, "did you mean '16-qam'"),
        (
            {"modulation": "65536-qam", "bits": 1, "bandwidth_hz": np.full(700_000, 1e6)},
            "at least 20 blocks, and 163,520 bits × 700,000 cases is past the limit",
        ),
        ({"bits": 0}, "bits = 0"),
        ({"bits": 1e15}, "the limit is"),
        ({"bits": 10**11, "bandwidth_hz": [1e6, 2e6]}, "past the limit"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
        ({"bandwidth_hz": 1e9, "bounces": 1}, "patches support"),
        ({"aligned": "no"}, "aligned"),
        ({"seed": -1}, "seed"),
        ({"scenario": ONE.replace(leds={"bandwidth_hz": 20})}, "in hertz"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(vlcbo.InputError, match=message):
        simulated(10, 0.1, **{"modulation": "ook"} | changes)
